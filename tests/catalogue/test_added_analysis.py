"""Another package's analysis reaches every surface by its entry point alone."""

from dataclasses import dataclass, make_dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest

import hemobench
from hemobench.acquisition.protocol.measurements import Measurements
from hemobench.analyses import (
    MMHG,
    DopplerChannels,
    Flag,
    Input,
    Kind,
    Landmark,
    Options,
    PressureChannel,
    Quantity,
    Unit,
)
from hemobench.analysis.added import COMMON_OPTIONS
from hemobench.analysis.catalogue import kinds
from hemobench.analysis.survey import Survey
from hemobench.core.flags import options_of
from hemobench.protocols import Guard
from support import protocols
from support.manual import find_command
from support.reports import rows_of
from support.screens import at_bench, driven, in_replay

SAMPLE = Path(__file__).parents[1] / "storage/version-1/dog.h5"
Twice = Annotated[float | None, Quantity("Twice systolic", MMHG, short="2xSys", headline=True)]


@dataclass(frozen=True, kw_only=True)
class ToyBeat(hemobench.Beat):
    start_s: Annotated[float, Landmark("Start", dates_beat=True)]
    twice_mmhg: Twice


@dataclass(frozen=True, kw_only=True)
class ToySummary:
    twice_mmhg: Twice


@dataclass(frozen=True, kw_only=True)
class ToyOptions(Options, PressureChannel):
    times: Annotated[float, Flag("The factor.")] = 2


def analyse(task):
    found, times = hemobench.analyse_pressure(task.signal, task.species), task.options.times
    beats = [
        ToyBeat(start_s=beat.start_s, twice_mmhg=times * beat.systolic_mmhg)
        for beat in found.accepted_beats
    ]
    middle = float(np.median([beat.twice_mmhg for beat in beats])) if beats else None
    return hemobench.Result(
        analysis="toy", parameters={}, summary=ToySummary(twice_mmhg=middle), beats=tuple(beats)
    )


TOY = Kind(
    name="toy",
    description="Doubles the systolic pressure.",
    reads=Input("pressure", sites=("systemic",)),
    options=ToyOptions,
    analyse=analyse,
    summary=ToySummary,
    beat=ToyBeat,
    methods="Each systolic pressure was doubled.",
)


@dataclass(frozen=True, kw_only=True)
class RivalSummary:
    pulse_mmhg: Twice = 999


def rival(task):
    return hemobench.Result(analysis="toy", parameters={}, summary=RivalSummary())


RIVAL = replace(TOY, analyse=rival, summary=RivalSummary, beat=None)
CRASHING = replace(TOY, analyse=lambda task: 1 / 0)
CLASHING = replace(
    TOY, options=make_dataclass("Own", [("start", int, 0)], bases=(ToyOptions,), frozen=True)
)
WINDOWED = replace(
    TOY, options=make_dataclass("Own", [("window", int, 0)], bases=(ToyOptions,), frozen=True)
)
MISSPELT = replace(TOY, runs="report")
UNKNOWN = replace(
    RIVAL, analyse=lambda task: replace(rival(task), summary=RivalSummary(pulse_mmhg=np.nan))
)
NUMPY = replace(
    RIVAL,
    analyse=lambda task: replace(
        rival(task), summary=RivalSummary(pulse_mmhg=task.signal.read().astype(np.float32).max())
    ),
)
BLIND = replace(TOY, figure=lambda result, task: None)


@dataclass(frozen=True, kw_only=True)
class ScaledSummary:
    lag_s: Annotated[float, Quantity("Lag", Unit("µs", factor=1e6), headline=True)] = 0.25


SCALED = replace(
    RIVAL, summary=ScaledSummary, analyse=lambda task: replace(rival(task), summary=ScaledSummary())
)
EARLY = replace(
    RIVAL,
    reads=Input("doppler"),
    options=make_dataclass("Own", [], bases=(Options, DopplerChannels), frozen=True),
    summary=make_dataclass("Early", [("pep_s", Twice)]),
)
UNDATED = replace(TOY, beat=ToySummary)


@pytest.fixture
def install(tmp_path, monkeypatch):
    def with_entry(line):
        package = tmp_path / "site/toy-1.dist-info"
        package.mkdir(parents=True)
        (package / "METADATA").write_text("Name: toy\nVersion: 1\n", encoding="utf-8")
        (package / "entry_points.txt").write_text(f"[hemobench.analyses]\n{line}", encoding="utf-8")
        monkeypatch.syspath_prepend(package.parent)
        kinds.cache_clear()

    yield with_entry
    kinds.cache_clear()


@pytest.fixture
def expected(install):
    install(f"toy = {__name__}:TOY")
    systolic = hemobench.Analysis("pressure").measure(SAMPLE).summary.systolic_mmhg
    return pytest.approx(2 * systolic, rel=0.01)


def test_it_is_in_analyse_and_in_python(expected, cli):
    assert "Doubles the systolic pressure." in cli("analyse", "--help").out
    assert "Twice systolic" in cli("analyse", "toy", SAMPLE).out
    assert cli("analyse", "toy", SAMPLE, "--json").json["summary"]["twice_mmhg"] == expected
    thrice = cli("analyse", "toy", SAMPLE, "--times", 6, "--json").json["summary"]["twice_mmhg"]
    assert thrice / 3 == expected
    assert hemobench.Analysis("toy", times=4).measure(SAMPLE).summary.twice_mmhg / 2 == expected


def test_it_is_in_a_batch(expected, cli, tmp_path):
    outcome = cli("batch", "toy", SAMPLE, "--serial", "--out", tmp_path / "study.csv")
    assert outcome.code == 0, outcome.err
    assert float(rows_of(tmp_path / "study.csv")[0]["twice_mmhg"]) == expected


def test_it_is_in_the_report(expected, cli, tmp_path):
    assert cli("report", SAMPLE, "--out", tmp_path / "dog.html").code == 0
    page = (tmp_path / "dog.html").read_text(encoding="utf-8")
    assert "Twice systolic" in page
    assert "Each systolic pressure was doubled." in page
    value = hemobench.Analysis("toy").measure(SAMPLE).summary.twice_mmhg
    assert f"{value:.1f}" in page


@driven
async def test_it_is_on_the_live_panel(expected, tmp_path):
    async with at_bench(protocols.small_rig(tmp_path), tmp_path) as user:
        await user.wait(8)
        values = {reading.label: reading.values[0] for reading in user.screen.readings}
        assert values["abp 2xSys"] == pytest.approx(2 * values["abp"], rel=0.01)
        assert "2xSys" in user.text


@driven
async def test_it_is_in_the_table_of_replay(expected):
    beat = hemobench.Analysis("toy").measure(SAMPLE).beats[1]
    async with in_replay(SAMPLE, size=(200, 50)) as user:
        lines = user.text.splitlines()
    top = next(number for number, text in enumerate(lines) if "Time s" in text)
    assert "2xSys" in lines[top]
    assert f"{beat.twice_mmhg:.0f}" in " ".join(lines[top + 1 : top + 9]).split()


@pytest.mark.parametrize(("highest", "is_breached"), [(200, True), (400, False)])
def test_it_can_be_guarded(expected, highest, is_breached):
    guard = Guard(watch="abp.twice_mmhg", max=highest)
    done = protocols.run(protocols.protocol_of([{"wait": "15 s"}], guard), [(20, "abort")])
    assert bool(done.events("alarm")) == is_breached


def test_it_cannot_take_a_name_that_a_guard_may_watch(install, tmp_path):
    install(f"toy = {__name__}:RIVAL")
    with hemobench.open_recording(SAMPLE) as recording:
        names = ["abp.pulse_mmhg", "abp.toy.pulse_mmhg"]
        values = Measurements(protocols.small_rig(tmp_path)).take(recording, names)
    assert values["abp.pulse_mmhg"] < 100
    assert values["abp.toy.pulse_mmhg"] == 999


def test_its_crash_silences_nothing_else(install, cli):
    install(f"toy = {__name__}:CRASHING")
    outcome = cli("analyse", "toy", SAMPLE)
    assert outcome.code == 2
    assert "'toy' failed with ZeroDivisionError" in outcome.err
    done = protocols.run(protocols.protocol_of([{"measure": "8 s"}]))
    values = done.events("measure")[0].data["values"]
    assert values["abp.twice_mmhg"] is None
    assert values["abp.systolic_mmhg"] > 80
    guarded = protocols.protocol_of([{"wait": "15 s"}], Guard(watch="abp.twice_mmhg", max=400))
    (alarm,) = protocols.run(guarded, [(12, "abort")]).events("alarm")
    assert "ZeroDivisionError: division by zero (test_added_analysis.py, line" in alarm.text


def test_it_gets_mmhg_in_a_survey_too_and_gives_plain_numbers(install):
    install(f"toy = {__name__}:NUMPY")
    line = hemobench.Signal(
        np.full(900, 16.0), 100, name="abp", unit="kPa", role="pressure", site="systemic"
    )
    survey = Survey(hemobench.Recording((line,)), hemobench.load_species("dog"))
    value = survey["abp.toy.pulse_mmhg"].value
    assert (type(value), value) == (float, pytest.approx(120, abs=0.1))


def test_it_gets_no_name_of_ours_where_ours_does_not_fit(install):
    install(f"toy = {__name__}:EARLY")
    channel = hemobench.Signal(np.zeros(9), 100, name="sound", role="doppler")
    probe = hemobench.Probe("audio", (channel,), "probe", "carotid")
    names = Survey(
        hemobench.Recording((channel,), probes=(probe,)), hemobench.load_species("dog")
    ).names
    assert ("probe.toy.pep_s" in names, "probe.pep_s" in names) == (True, False)


def test_its_nan_is_a_missing_value(install):
    install(f"toy = {__name__}:UNKNOWN")
    assert hemobench.Analysis("toy").measure(SAMPLE).summary.pulse_mmhg is None


def test_a_figure_that_it_fails_to_give_is_explained(install, cli, tmp_path):
    install(f"toy = {__name__}:BLIND")
    assert "must return a" in cli("analyse", "toy", SAMPLE, "--plot", tmp_path / "a.png").err


def test_a_unit_of_its_own_never_scales_a_column_that_keeps_its_key(install, cli, tmp_path):
    install(f"toy = {__name__}:SCALED")
    assert cli("report", SAMPLE, "--out", tmp_path / "dog.html").code == 0
    assert "250000" in (tmp_path / "dog.html").read_text(encoding="utf-8")
    row = rows_of(tmp_path / "dog-stages.csv")[0]
    assert [value for key, value in row.items() if key.endswith("lag_s")] == ["0.25"]


def test_a_batch_measures_again_when_its_code_changes(install, tmp_path):
    install("toy = toy_package:TOY")
    source = tmp_path / "site/toy_package.py"
    source.write_text(f"from {__name__} import TOY\n", encoding="utf-8")

    def measured():
        return hemobench.run_batch(SAMPLE, "toy", cache=tmp_path / "kept", serial=True).measured

    assert [measured(), measured()] == [1, 0]
    source.write_text(f"from {__name__} import TOY  # mended\n", encoding="utf-8")
    assert measured() == 1


def test_its_own_flag_comes_before_a_flag_of_rows(install, cli):
    install(f"toy = {__name__}:WINDOWED")
    outcome = cli("analyse", "toy", SAMPLE, "--window", 3, "--every", 10, "--json")
    assert outcome.json["span"]["name"] == "0 s"


def test_every_common_option_is_known_to_be_taken():
    commands = [find_command([group, "level"])[0] for group in ("analyse", "batch")]
    names = {parameter.name for command in commands for parameter in command.params}
    names -= set(options_of(hemobench.RowChoice))
    assert names - set(options_of(kinds()["level"].options)) == COMMON_OPTIONS - {"help"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("toy = no_such_package:KIND", "no_such_package"),
        ("toy = json:loads", "must name a Kind"),
        (f"ecg = {__name__}:TOY", "another has that name"),
        (f"toy = {__name__}:UNDATED", "needs a Landmark"),
        (f"toy = {__name__}:CLASHING", "option 'start'"),
        (f"toy = {__name__}:MISSPELT", "'in reports'"),
    ],
)
def test_one_that_cannot_be_used_is_left_out_with_a_warning(install, cli, line, cause):
    install(line)
    outcome = cli("analyse", "ecg", SAMPLE, "--json")
    assert outcome.json["summary"]["heart_rate_bpm"] > 0
    assert cause in outcome.err
    assert "toy" not in kinds()
