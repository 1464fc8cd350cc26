"""Rats as an operator records them at the bench, with notes, selections and boluses by hand."""

import tempfile
from pathlib import Path

import pytest
from openpyxl import load_workbook

from hemobench import Selection, load_rig, open_recording
from hemobench.acquisition.session.boluses import BenchBolus
from hemobench.acquisition.session.selections import LiveSelections
from hemobench.acquisition.session.session import open_session
from hemobench.core.clock import VirtualClock
from support.files import labchart_block

RATS = {f"{group.lower()}{n}": group for group in ("control", "PH") for n in (1, 2, 3)}
# Each dose, and the time that the pressure needs to come back from it.
WAITS_S = {0.2: 90, 0.6: 100, 2: 140, 6: 190, 25: 0}
RATE_HZ = 250

_RIG = f"""
species = "rat"
[devices.daq]
driver = "nidaq"
simulated = true
rate_hz = {RATE_HZ}
range_v = 5
[pressure.abp]
device = "daq"
input = "ai0"
site = "systemic"
mmhg_per_v = 100
"""
_SICK = "[simulation]\ninterventions = { pulmonary-hypertension = 1 }\n"


def record_rat(path):
    group = RATS[path.stem]
    with tempfile.TemporaryDirectory() as folder:
        rig_path = Path(folder, "rig.toml")
        rig_path.write_text(_RIG + _SICK * (group == "PH"), encoding="utf-8")
        details = {"id": f"{group[0].upper()}{path.stem[-1]}", "group": group, "weight_kg": 0.32}
        rig = load_rig(rig_path).with_subject(details)
        with open_session(rig, VirtualClock(), path, seed=list(RATS).index(path.stem)) as session:
            for device in session.opened.bench.devices:
                # No screen is waiting, and each poll costs time.
                device.driver.poll_interval_s = 4.0
            session.start_recording()
            selections = LiveSelections(session.engine)

            def select_after(seconds, name):
                session.engine.wait(seconds)
                end_s = selections.bounds_s[1]
                selections.add(Selection(start_s=end_s - 5, end_s=end_s, name=name))

            session.engine.add_event("Catheter flushed", {"kind": "note"})
            select_after(22, "Baseline")
            for dose, wait_s in WAITS_S.items():
                typed = {"dose": f"{dose} ug/kg", "concentration": "30 ug/ml"}
                BenchBolus(session, "nitroprusside", typed).record()
                session.engine.wait(wait_s)
            select_after(15, "Nitroprusside")
            session.engine.wait(15)
            session.stop_recording()


def export_rat(source, path):
    """The same pressure as LabChart exports it, with a comment for each dose."""
    with open_recording(source) as recording:
        samples = recording.channels[0].samples
        rows = [[f"{n / RATE_HZ:.3f}", f"{mmhg:.2f}"] for n, mmhg in enumerate(samples)]
        rows[2 * RATE_HZ].append("#* Baseline")
        for event in recording.events:
            if event.data.get("kind") == "bolus":
                rows[round(event.time_s * RATE_HZ)].append(f"#* SNP {event.data['dose']:g} ug/kg")
    path.write_text(labchart_block(["ABP"], rows, interval=f"{1 / RATE_HZ} s"), encoding="utf-8")


def check_results():
    """What the manual promises, in the folder where its commands ran."""
    found = {}
    for name in ("rats", "labchart"):
        book = load_workbook(f"{name}-wide.xlsx")
        headings, *rows = book["EC50"].values
        fits = [dict(zip(headings, row, strict=True)) for row in rows]
        groups = [fit for fit in fits if fit["response"] == "systemic_mean" and not fit["subject"]]
        assert [(fit["group"], fit["n"]) for fit in groups] == [("control", 3), ("PH", 3)]
        assert all(
            0.6 < fit["ec50_ci_low"] < fit["ec50"] < fit["ec50_ci_high"] < 6 for fit in groups
        )
        assert book["Boluses"].max_row == 1 + len(RATS) * len(WAITS_S)
        assert book["systemic_mean"]["A4"].value == "Baseline"
        assert "PH: EC50" in Path(f"{name}-curves.svg").read_text(encoding="utf-8")
        assert len(list(Path().glob(f"{name}-*.pdf"))) == 4
        found[name] = [fit["ec50"] for fit in groups]
    assert found["labchart"] == pytest.approx(found["rats"], rel=0.02)
