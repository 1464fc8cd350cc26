"""Small simulated files, under the names that the examples in the manual and the docstrings use."""

import math
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hemobench import Recording, Signal, export_recording, load_rig, open_recording, record
from hemobench.core.settings import locate
from hemobench.instruments.subject import Subject, load_physiology
from support import unscripted
from support.foreign import matlab, workbook
from support.manual import COMMAND_LINE, ROOT, Page
from support.meters import METERS_RIG
from support.reports import pulse
from support.scanner import JET, Screen


def simulate_template(path):
    """Does what the comment in a template offers: "to try this file without the card"."""
    text = path.read_text(encoding="utf-8")
    path.write_text(text.replace("\n# simulated = true", "\nsimulated = true"), encoding="utf-8")


def _rig(name, path):
    shutil.copy(locate("rigs", name), path)
    simulate_template(path)


def _recording(rig, duration_s, path, seed=0):
    record(rig, path, duration_s, seed=seed, speed=math.inf)


def _exported(rig, channels, path):
    _recording(rig, 5, source := path.with_suffix(".h5"))
    with open_recording(source) as recording:
        export_recording(recording, path, channels=channels.split())
    source.unlink()


def _two_sites(path):
    rig = load_rig("sim-dog").edited(["doppler", "pulmonary", "site"], "abdominal")
    _exported(rig, "aortic_i aortic_q pulmonary_i pulmonary_q", path)


def _sound(flags, path):
    words = ["simulate", "--out", str(path), "--duration", "6", "--rate-hz", "12000"]
    COMMAND_LINE.main([*words, *flags.split()], standalone_mode=False)


def _traces(species, rate_hz, names, path):
    """`names` holds the file's own name for each of the signals below."""
    subject, times_s = Subject(load_physiology(species)), np.arange(0, 6, 1 / rate_hz)
    signals = {
        "ecg": (subject.ecg_mv(times_s), "mV"),
        "systemic": (subject.pressure_mmhg("systemic", times_s), "mmHg"),
        "pulmonary": (subject.pressure_mmhg("pulmonary", times_s), "mmHg"),
        "lvp": (subject.pressure_mmhg("left-ventricle", times_s), "mmHg"),
        "lvv": (1000 * subject.volume_ml("left-ventricle", times_s), "µl"),
        "kpa": (subject.pressure_mmhg("systemic", times_s) / 7.5, ""),
        "bare": (subject.pressure_mmhg("systemic", times_s), ""),
        "flow": (subject.flow_ml_min("aortic", times_s), "ml/min"),
        "cm_s": (100 * subject.velocity_m_s("middle-cerebral", times_s), ""),
    }
    channels = [
        Signal(signals[key][0], rate_hz, name=name, unit=signals[key][1])
        for name, key in names.items()
    ]
    written = path.with_suffix(".tsv") if path.suffix == ".txt" else path
    export_recording(Recording(channels=tuple(channels)), written)
    written.replace(path)


def _table(heading, rows, path):
    lines = [heading, *(",".join(map(str, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _cases(path):
    rows = []
    for seed, group in enumerate(["normal", "restricted"] * 5):
        level = int(group == "restricted")
        flags = f"--site umbilical --species fetus --intervention placental-resistance={level}"
        name = f"case-{seed}.wav"
        _sound(f"{flags} --seed {seed} --duration 1 --rate-hz 10000", path.with_name(name))
        rows.append((group, name))
    _table("group,file", rows, path)


def _study(path):
    for seed, name in enumerate(["visit1/p01.wav", "visit2/p01.wav", "p02.wav"]):
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        _sound(f"--species dog --ecg --duration 4 --seed {seed}", path / name)


def _subjects(path):
    (table,) = [b for b in Page(ROOT / "docs/batch.md").blocks if b.language == "csv"]
    path.write_text(table.text, encoding="utf-8")


def _screens(path):
    path.mkdir()
    Screen().save(path / "first.png", with_axes=False)


_SCANS = [
    (28 * bpd + 17 * ad - 1500 + 40 * (n % 7), bpd, ad, "fm"[n % 2])
    for n, (bpd, ad) in enumerate(np.random.default_rng(0).integers(70, 110, (60, 2)))
]
_RUNS = [
    (speed, speed * (1 + tilt**2 / 1e4), tilt)
    for speed in (0.3, 0.6, 1.0, 1.4)
    for tilt in (-20, -8, 5, 18)
]
_PAIRS = [(f"D{n % 4}", 20 + 3 * n, 22 + 2.7 * n + n % 3) for n in range(12)]
_BEATS = [(round(800 + 40 * math.sin(n - 1)), round(120 + 5 * math.sin(n), 1)) for n in range(400)]
_RESPONSES = [
    (f"{group[0].upper()}{n}", group, dose, round(wobble - 30 * dose / (dose + ec50 * n**0.3), 1))
    for group, ec50 in (("control", 0.5), ("sick", 1.5))
    for n in (1, 2, 3)
    for k, dose in enumerate((0, 0.1, 0.3, 1, 3, 10, 30))
    for wobble in [0.6 * math.sin(5 * n + 2 * k)]
]
_BEAMS = "beam1_i beam1_q beam2_i beam2_q"
_OUTFLOWS = "ecg pulmonary_i pulmonary_q aortic_i aortic_q"
_TIMES_S = np.arange(1500) / 500
_SHEET = [("time (s)", "ABP (mmHg)"), *zip(_TIMES_S, 80 + 40 * pulse(3 * _TIMES_S), strict=True)]
_CATHETERS = {"II": "ecg", "ABP": "systemic", "PAP": "pulmonary"}


def _labchart_rat(path):
    supply(f"{path.stem}.h5", path.parent.parent)
    unscripted.export_rat(f"{path.stem}.h5", path)


def _groups(path):
    (block,) = (b for b in Page(ROOT / "docs/unscripted.md").blocks if b.language == "csv")
    path.write_text(block.text, encoding="utf-8")


MAKERS = {
    **{f"{rat}.h5": unscripted.record_rat for rat in unscripted.RATS},
    **{f"{rat}.txt": _labchart_rat for rat in unscripted.RATS},
    "groups.csv": _groups,
    "rig.toml": partial(_rig, "ni-bench"),
    "meters.toml": lambda path: path.write_text(METERS_RIG, encoding="utf-8"),
    "my-rig.toml": partial(_rig, "sim-rat"),
    "bench.toml": partial(_rig, "sim-dog"),
    "dog.h5": partial(_recording, "sim-dog", 15),
    "hemobench-demo/dog.h5": partial(_recording, "sim-dog", 5),
    **{f"dog-{n}.h5": partial(_recording, "sim-dog", 4, seed=n) for n in (1, 2, 3)},
    "rat7.h5": partial(_recording, "sim-rat", 3),
    "neck.h5": partial(_recording, "sim-carotid", 6),
    "cord.h5": partial(_recording, "sim-fetal", 6),
    "run.wav": partial(_exported, "sim-carotid", _BEAMS),
    "sound.wav": partial(_exported, "sim-dog", _OUTFLOWS),
    "artery.wav": partial(_sound, ""),
    "carotid.wav": partial(_sound, ""),
    "outflow.wav": partial(_sound, "--species dog --site pulmonary --ecg"),
    "mitral.wav": partial(_sound, "--species dog --site mitral --ecg"),
    "coronary.wav": partial(_sound, "--species dog --site coronary --ecg"),
    "two-sites.wav": _two_sites,
    "pa.wav": partial(_sound, "--species dog --site pulmonary --ecg"),
    "ao.wav": partial(_sound, "--species dog --site aortic --ecg"),
    "heart.wav": partial(_sound, "--species fetus --site fetal-heart --format audio"),
    "umbilical.wav": partial(_sound, "--species fetus --site umbilical --format audio"),
    "fetal-end.wav": partial(_sound, "--species fetus --site umbilical-fetal-end"),
    "placental-end.wav": partial(_sound, "--species fetus --site umbilical-placental-end"),
    "mouse.wav": partial(_traces, "mouse", 4000, {"ecg": "ecg"}),
    "101.hea": partial(_traces, "human", 360, {"MLII": "ecg"}),
    "041s.hea": partial(_traces, "human", 125, _CATHETERS),
    "export.txt": partial(_traces, "dog", 1000, _CATHETERS),
    "rat7.txt": partial(_traces, "rat", 1000, _CATHETERS),
    "rat7.mat": lambda path: path.write_bytes(matlab({"abp": pulse(_TIMES_S), "fs": 500})),
    "rat7.xlsx": lambda path: path.write_bytes(workbook({"Baseline": _SHEET})),
    "rat.csv": partial(_traces, "rat", 1000, {"abp": "kpa"}),
    "loops.csv": partial(_traces, "mouse", 2000, {"ECG": "ecg", "LVP": "lvp", "LVV": "lvv"}),
    "volume.csv": partial(_traces, "mouse", 500, {"LVV": "lvv"}),
    "flow.csv": partial(_traces, "dog", 500, {"flow": "flow", "abp": "systemic"}),
    "head.csv": partial(_traces, "human", 200, {"abp": "bare", "mcav": "cm_s"}),
    "scans.csv": partial(_table, "weight,bpd,ad,sex", _SCANS),
    "new.csv": partial(_table, "bpd,ad,sex", [row[1:] for row in _SCANS[:3]]),
    "runs.csv": partial(_table, "true_speed_m_s,speed_m_s,tilt_deg", _RUNS),
    "pairs.csv": partial(_table, "subject,pasp_mmhg,catheter_pasp_mmhg", _PAIRS),
    "responses.csv": partial(_table, "animal,group,dose (µg/kg),change (mmHg)", _RESPONSES),
    "rr.txt": partial(_table, "RR", [row[:1] for row in _BEATS]),
    "beat-table.csv": partial(_table, "RR,SBP", _BEATS),
    "cases.csv": _cases,
    "subjects.csv": _subjects,
    "study": _study,
    "aorta.png": partial(Screen().save, with_axes=False),
    "lvot.dcm": Screen().save_dicom,
    "rvot.dcm": Screen(flow=replace(JET, pep_s=0.05, at_s=0.15)).save_dicom,
    "screens": _screens,
}


def supply(name, store):
    """Copies a stand-in to the working folder, with the files that it needs. Each is made once."""
    made = store / name.replace("/", "-")
    if not (made / name).exists():
        (made / name).parent.mkdir(parents=True, exist_ok=True)
        MAKERS[name](made / name)
    shutil.copytree(made, Path(), dirs_exist_ok=True)
