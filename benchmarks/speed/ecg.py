"""R peaks alone, and `analyse ecg` as a whole command, on the first leads of MIT-BIH.

The peers need `pip install hemobench[peers]`.
"""

import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.accuracy.ecg import Finder, Record, f1_percent, human_records, neurokit, sleepecg
from benchmarks.speed import NotMeasuredError, SpeedRow, peer, run_python, side_by_side, time_row
from hemobench.analysis.ecg import find_r_peaks
from hemobench.core.arrays import Floats

_SCRIPT = """
import sys, sleepecg, wfdb
for header in sys.argv[1:]:
    record = wfdb.rdrecord(header.removesuffix(".hea"), channels=[0])
    print(len(sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)))
"""


def rows(data: Path | None) -> Iterator[SpeedRow]:
    if data is None or not (headers := sorted(data.glob("ecg/mitdb/*.hea"))):
        raise NotMeasuredError("it needs ecg/mitdb in the folder given by --data or HEMOBENCH_DATA")
    records = human_records(headers[0].parent)
    name = peer("sleepecg", "SleepECG")
    yield _peaks_row(records, name, sleepecg, at_most=1)
    yield _command_row(headers, name)
    yield _peaks_row(records, peer("neurokit2", "NeuroKit2"), neurokit, at_most=None)


def _peaks_row(records: list[Record], name: str, find: Finder, at_most: float | None) -> SpeedRow:
    found_s: dict[Finder, list[Floats]] = {}

    def detect(finder: Finder) -> None:
        found_s[finder] = [finder(record.ecg, record.species) for record in records]

    with warnings.catch_warnings(action="ignore"):
        ours_s, theirs_s = side_by_side(partial(detect, find_r_peaks), partial(detect, find))
    our_f1, their_f1 = (
        f1_percent(list(map(Record.counts, records, found_s[finder])))
        for finder in (find_r_peaks, find)
    )
    hours = sum(record.ecg.end_s for record in records) / 3600
    ratio = ours_s / theirs_s
    return SpeedRow(
        f"R peaks alone, in process, on {hours:.0f} hours of MIT-BIH",
        f"{ours_s:.3g} s, F1 {our_f1:.2f} %",
        name,
        f"{theirs_s:.3g} s, F1 {their_f1:.2f} %",
        ratio,
        target="" if at_most is None else f"at most {at_most:g}, at a better F1",
        holds=None if at_most is None else ratio <= at_most and our_f1 > their_f1,
    )


def _command_row(headers: list[Path], name: str) -> SpeedRow:
    options = ("--ecg", "1", "--species", "human", "--json")
    command = partial(run_python, "-m", "hemobench", "analyse", "ecg", *headers, *options)
    reports = [json.loads(line) for line in command().splitlines()]
    if sum(any(b["qrs_onset_s"] for b in report["beats"]) for report in reports) != len(headers):
        raise RuntimeError("The command did not give onsets for every record.")
    ours_s, theirs_s = side_by_side(command, partial(run_python, "-c", _SCRIPT, *headers))
    work = f"`analyse ecg --json` with onsets on {len(headers)} MIT-BIH records, whole command"
    return time_row(work, ours_s, f"a script with wfdb and {name}", theirs_s, at_most=3)
