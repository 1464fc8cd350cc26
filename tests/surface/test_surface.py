"""What users' scripts and files rely on. `pinned/` lists it, and it may only grow."""

import json
import os
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import h5py
import pytest
import typer

import hemobench
from hemobench import demo, protocols, rigs
from hemobench.acquisition.formats.pictures.axes import Axes
from hemobench.cli.app import app
from hemobench.instruments.rig.drivers import find_pump
from support import surface
from support.recorders import launched
from support.recordings import sealing_in_process
from support.stand_ins import MAKERS

HERE = Path(__file__).parent
SAMPLE = HERE.parent / "storage/version-1/dog.h5"
ADDING = "HEMOBENCH_PIN=1 pytest tests/surface"

# In order: later commands read what earlier ones wrote.
COMMANDS = """
demo
init
init sim-dog --out rig.toml
record sim-dog --duration 5 --speed max --out dog.h5
record sim-fetal --duration 8 --speed max --out fetus.h5
record gap.toml --duration 3 --speed max --out gap.h5
run dog-pulmonary --dry-run
run rest.toml --rig sim-dog --speed max --yes --out rest.h5
doctor sim-dog --duration 2
twins sim-mouse --duration 0.01
info rest.h5 gap.h5 --stats
verify dog.h5 damaged.h5
stop running.h5
recover unfinished.h5
recover spoilt.h5 --out salvaged.h5
convert dog.h5 ecg.csv --channels ecg
simulate --out sound.wav --duration 0.1
analyse ecg dog.h5 --series
analyse ecg-intervals dog.h5 --series
analyse pressure dog.h5 --series
record sim-mouse-pv --duration 7 --speed max --out loops.h5
analyse ventricle loops.h5 --series
analyse pv-loop loops.h5 --series
analyse flow dog.h5 --flow pap --flow-unit ml/s --series
analyse doppler dog.h5 --series
analyse timing dog.h5 --series
simulate --site mitral --species dog --duration 3 --out mitral.wav
analyse mitral mitral.wav --iq 1,2 --carrier-hz 5e6 --species dog --series
analyse pulse-wave dog.h5 --site aortic --second-site pulmonary
analyse pap dog.h5 --series
analyse fhr dog.h5 --series
analyse hrv dog.h5 --series
analyse baroreflex dog.h5 --series
analyse breathing dog.h5 --series
analyse level dog.h5 --channel pap --series
analyse cerebral dog.h5 --site aortic --series
analyse dual-beam dog.h5 --beam1 pulmonary --beam2 aortic --theta0-deg 45 --series
analyse placental fetus.h5 --series
analyse poles dog.h5 --series
analyse fractal dog.h5 --end 1.5 --series
analyse time-frequency dog.h5 --end 0.05 --series
report rest.h5 --out rest.html
batch ecg rest.h5 --serial --out study.csv
dose-response responses.csv --dose dose --response change --subject-column animal
biometry fit cases.csv --target weeks --predictors bpd --bins bpd=40:90:10 --out model.json
biometry predict model.json cases.csv
calibrate pressure rig.toml --channel pap --yes
calibrate channel rig.toml --channel abp --yes
calibrate delay split.toml --duration 10
calibrate pap cases.csv --species dog --out pap.json
calibrate poles cases.csv --positive b --out poles.json
calibrate dual-beam cases.csv --out dual-beam.json
"""
# The keys inside these depend on the user's columns, drugs, details and rig.
OPAQUE = (
    "subject",
    "metadata",
    "data",
    "given",
    "bins",
    "weights",
    "figures",
    "inputs",
    "interventions",
)


# Small rigs for what the shipped ones do not show, or show slowly.
BOARD = """
species = "dog"
devices.board = {driver = "bitalino", simulated = true, rate_hz = 100}
sync.slow = {device = "board", input = "I1"}
"""
FILES = {
    "rest.toml": 'steps = [{stage = "Rest"}, {measure = "2 s"}]',
    "gap.toml": BOARD
    + 'faults = [{device = "board", kind = "unplug", at_s = 1, duration_s = 0.1}]',
    "split.toml": BOARD
    + 'devices.daq = {driver = "bitalino", simulated = true}\n'
    + 'sync.fast = {device = "daq", input = "I1"}',
}
# Public signatures name these, and users never meet them.
HIDDEN_TYPES = {
    "LazySamples": "Our readers give it in place of an array.",
    "Amount": "Given as text.",
    "Tolerance": "Given as text.",
    "Used": "Only our own kinds give their methods as a function.",
    "Beats": "Given as text.",
    "EcgShape": "A table of toml.txt.",
    "Circuit": "A table of toml.txt.",
}


def name_of(line):
    return re.match(r"((analyse|batch|biometry|calibrate) )?\S+", line)[0]


def check_pinned(name, now):
    path = HERE / "pinned" / f"{name}.txt"
    pinned = surface.from_text(path.read_text(encoding="utf-8"))
    gone = sorted(surface.facts(pinned) - surface.facts(now))
    assert not gone, (
        "These were public, and are now gone or changed:\n  " + "\n  ".join(gone) + "\n"
        "That breaks the scripts and files of those who use them. Put them back, beside any new "
        f"name. Only what has never been released may be taken out of {path.name}, by hand."
    )
    added = sorted(surface.facts(now) - surface.facts(pinned))
    if added and os.environ.get("HEMOBENCH_PIN"):
        path.write_text(surface.to_text(now), encoding="utf-8", newline="\n")
    else:
        assert not added, (
            "These are newly public:\n  " + "\n  ".join(added) + "\n"
            f"Once released they must be kept. If that is meant, run `{ADDING}` and commit "
            f"{path.name}."
        )


def test_python_names():
    check_pinned("python", surface.python_names())


def test_nothing_public_takes_or_gives_an_internal_type():
    found = surface.internal_types()
    assert {name: places for name, places in found.items() if name not in HIDDEN_TYPES} == {}
    assert "LazySamples" in found


def test_commands_and_flags():
    check_pinned("commands", surface.commands("hemobench", typer.main.get_command(app)))


def test_toml_keys():
    rig = hemobench.load_rig("sim-dog")
    now = surface.tables("rig", type(rig.tables))
    for name in ("sim-dog-split", "handheld-doppler", "sim-arduino"):
        for device in hemobench.load_rig(name).devices:
            now |= surface.tables(f"rig.devices[{device.settings.driver}]", type(device.settings))
    now |= surface.tables("rig.pump", find_pump("ne1000").settings)
    now |= surface.tables("rig.pump[harvard]", find_pump("harvard").settings)
    now |= surface.tables("species", hemobench.Species)
    now |= surface.tables("physiology", type(rigs.load_physiology("dog")))
    now |= surface.tables("axes", Axes)
    # The keys of drugs, guards and steps are those of their classes, in python.txt.
    now["protocol"] = [key for key in protocols.Protocol.__dataclass_fields__ if key != "text"]
    check_pinned("toml", now)


def short_demo(*arguments, **keywords):
    """The real one is long, and tests/demo runs it."""
    with hemobench.open_recording(SAMPLE) as recording:
        return demo.Demo(SAMPLE, Path("report.html"), hemobench.measure_stages(recording))


def test_the_json_of_every_command_is_pinned():
    every = surface.commands("hemobench", typer.main.get_command(app))
    printing = {name.removeprefix("hemobench ") for name in every if "--json" in every[name]}
    # A batch prints the keys of its analysis, in the same way for every kind.
    own = {name for name in printing if not name.startswith("batch")} | {"batch ecg"}
    assert own == {name_of(line) for line in COMMANDS.strip().splitlines()}


def test_json_keys(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(HERE / "cases.csv", tmp_path)
    shutil.copy(HERE.parent / "storage/version-1/unfinished.h5.journal", tmp_path)
    MAKERS["responses.csv"](Path("responses.csv"))
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    with h5py.File(shutil.copy(SAMPLE, "damaged.h5"), "r+") as file:
        file["devices/daq/counts"][0, 0] += 1
    shutil.copy("damaged.h5", "spoilt.h5")
    monkeypatch.setattr(demo, "run_demo", short_demo)
    now = {}
    for line in COMMANDS.strip().splitlines():
        bench = launched("sim-fetal", "running.h5") if name_of(line) == "stop" else nullcontext()
        with sealing_in_process(), bench:
            outcome = cli(*line.split(), "--json")
        assert outcome.code == int("damaged" in line), f"{line}: {outcome.err}"
        printed = [json.loads(text) for text in outcome.out.splitlines()]
        for place, keys in surface.json_keys(name_of(line), printed, OPAQUE).items():
            now[place] = [*now.get(place, ()), *(k for k in keys if k not in now.get(place, ()))]
    check_pinned("json", now)


@pytest.mark.parametrize(
    ("change", "said"), [(list.pop, "gone or changed"), (lambda items: items.append("x"), "newly")]
)
def test_a_change_is_noticed(change, said, monkeypatch):
    monkeypatch.delenv("HEMOBENCH_PIN", raising=False)
    now = surface.from_text((HERE / "pinned/python.txt").read_text(encoding="utf-8"))
    change(now["hemobench.analyse_ecg"])
    with pytest.raises(AssertionError, match=said):
        check_pinned("python", now)


def test_the_manual_imports_only_what_is_public():
    public = {f"hemobench{name}" for name in surface.MODULES}
    root = HERE.parents[1]
    for page in [root / "README.md", *root.glob("docs/**/*.md")]:
        text = page.read_text(encoding="utf-8")
        assert set(re.findall(r"(?m)^(?:from|import) (hemobench[\w.]*)", text)) <= public, page
