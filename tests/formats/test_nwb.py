"""The export to NWB, as pynwb reads it and as DANDI's checks see it."""

import tracemalloc
from contextlib import contextmanager
from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from nwbinspector import Importance, inspect_nwbfile_object, load_config

from hemobench import Event, Recording, Selection, Signal, export_recording, open_recording
from hemobench.acquisition.formats.export.nwb.subject import subject_of
from hemobench.acquisition.protocol.steps import Bolus, Infuse, Stage, Wait
from hemobench.acquisition.selections import event_of
from hemobench.core.errors import InputError
from hemobench.core.signal import Gap, LazySamples
from hemobench.core.species import load_species
from hemobench.core.timebase import Timebase
from support.files import pressure, table_text
from support.manual import ROOT
from support.protocols import DRUG, protocol_of, run
from support.reports import stage_event

DETAILS = {"age": "P2Y", "sex": "F"}
NOISE = np.random.default_rng(0).normal(size=300)


def recording_of(*channels, **fields):
    started_at = datetime(2024, 3, 1, tzinfo=UTC)
    own = {"subject": {"id": "d1"} | DETAILS, "species": load_species("dog")}
    return Recording(channels, started_at=started_at, **own | fields)


@contextmanager
def checked(path):
    with pynwb.NWBHDF5IO(path) as io:
        assert pynwb.validate(io=io) == []
        file = io.read()
        findings = inspect_nwbfile_object(file, config=load_config("dandi"))
        assert [f for f in findings if f.importance.value >= Importance.CRITICAL.value] == []
        yield file


def assert_same(series, channel):
    np.testing.assert_allclose(series.get_data_in_units(), channel.samples, rtol=0, atol=1e-9)
    error_s = np.abs(series.get_timestamps()[:] - channel.times_s).max()
    assert error_s <= 0.01 / channel.rate_hz


def rows(table, *names):
    return list(zip(*(table[name][:] for name in names), strict=True))


def test_a_dosed_recording_keeps_its_signals_stages_and_each_dose_once(cli, tmp_path):
    steps = [
        Stage(stage="Baseline"),
        Wait("1 s"),
        Bolus(bolus=DRUG, dose="1 ug/kg"),
        Stage(stage="Drug"),
        Infuse(infuse=DRUG, rate="6 ug/kg/min", duration="5 s"),
        Bolus(bolus=DRUG, dose="0.2 ug/kg", by="pump"),
    ]
    source, target = tmp_path / "dog.h5", tmp_path / "dog.nwb"
    run(protocol_of(steps), answers=[""], out=source)
    refusal = cli("convert", source, target)
    assert (refusal.code, target.exists()) == (2, False)
    assert "--subject age=" in refusal.err
    assert "--subject sex=" in refusal.err
    assert cli("convert", source, target, "--subject", "age=P2Y", "--subject", "sex=M").code == 0
    with open_recording(source) as recording, checked(target) as file:
        for channel in recording.channels:
            assert_same(file.acquisition[channel.name], channel)
            assert file.acquisition[channel.name].data.dtype == "<i2"
        assert "SIMULATED" in file.session_description
        assert (file.subject.species, file.subject.sex) == ("Canis familiaris", "M")
        assert list(file.epochs["label"][:]) == ["Baseline", "Drug"]
        start_s, stop_s = rows(file.intervals["doses"], "start_time", "stop_time")[0]
        assert start_s == stop_s
        assert rows(file.intervals["doses"], "route", "dose", "dose_unit") == [
            (route, pytest.approx(dose, rel=0.03), "ug/kg")
            for route, dose in [("hand", 1), ("pump", 0.5), ("pump", 0.2)]
        ]
    assert "only writes NWB" in cli("info", target).err


def test_gaps_drift_missing_values_and_a_users_texts_are_kept(tmp_path):
    paused = Timebase.from_runs(100, [(0, 100), (3, 200)])
    drifting = Timebase(100, np.array([0, 299.0]), np.array([0.5, 3.5]))
    recording = recording_of(
        Signal(pressure(), 100, name="dP/dt: LV", unit="mmHg/s", timebase=paused),
        Signal(np.where(NOISE > 1, np.nan, NOISE), 100, name="noise", timebase=paused),
        Signal(NOISE.astype("f4"), 100, name="µ", timebase=drifting),
        Signal([37.0], 1, name="one"),
        gaps=(Gap(1, 3, "unplugged", ("noise",)),),
        events=(
            event_of(Selection(0.2, 0.8, "calm")),
            event_of(Selection(0.2, 0.9, "calmer")),
            Event(4, "=1\0µg"),
        ),
        subject={"id": "a/b", "Sex": "female", "age": "P8W/", "weight_kg": 11.3, "group": "sham"},
    )
    losses = export_recording(recording, tmp_path / "a.nwb")
    assert len(losses) == 2
    with checked(tmp_path / "a.nwb") as file:
        for name, channel in zip(
            ["dP_dt_ LV", "noise", "µ", "one"], recording.channels, strict=True
        ):
            assert_same(file.acquisition[name], channel)
        assert file.acquisition["µ"].rate == pytest.approx(299 / 3)
        assert rows(file.invalid_times, "start_time", "stop_time", "cause") == [(1, 3, "unplugged")]
        assert rows(file.intervals["selections"], "stop_time", "label") == [
            (0.8, "calm"),
            (0.9, "calmer"),
        ]
        assert file.intervals["selections"]["start_time"][:] == pytest.approx([0.2] * 2, abs=1e-15)
        assert rows(file.events["events"], "timestamp", "annotation") == [(4, "=1µg")]
        assert (file.subject.weight, file.subject.description) == ("11.3 kg", "group: sham")


def test_a_part_keeps_the_stage_and_the_infusion_that_it_begins_in(tmp_path):
    start = Event(0.5, "Infusion", {"kind": "infusion", "drug": "x", "commanded_dose": 9})
    events = (stage_event(0, "Before"), stage_event(0.5, "Drug"), start)
    recording = recording_of(Signal(NOISE, 100, name="a"), events=events)
    export_recording(recording, tmp_path / "a.nwb", start_s=1, end_s=2)
    with checked(tmp_path / "a.nwb") as file:
        assert_same(file.acquisition["a"], recording.channels[0].between(1, 2))
        assert rows(file.epochs, "start_time", "stop_time", "label") == [(1, 2, "Drug")]
        ((dose, is_certain),) = rows(file.intervals["doses"], "dose", "certain")
        assert np.isnan(dose)
        assert not is_certain


def test_another_systems_file_needs_its_species_too(cli, tmp_path):
    (source := tmp_path / "rat7.csv").write_text(table_text(), encoding="utf-8")
    words = ["convert", source, tmp_path / "a.nwb", "--subject", "age=P9W", "--subject", "sex=U"]
    assert "--species" in cli(*words).err
    assert "start is not known" in cli(*words, "--species", "rat").err
    with checked(tmp_path / "a.nwb") as file:
        assert (file.subject.subject_id, file.subject.species) == ("rat7", "Rattus norvegicus")


@pytest.mark.parametrize(
    "wrong", [{"age": 2}, {"age": "2 years"}, {"age": "P"}, {"age": "P1Y/P9M"}, {"sex": "x"}]
)
def test_a_detail_that_an_archive_would_refuse_is_refused(wrong):
    with pytest.raises(InputError, match=f"cannot take .* --subject {next(iter(wrong))}="):
        subject_of(recording_of(subject=DETAILS | wrong), "a", [])


def test_every_shipped_species_has_a_latin_name():
    for profile in (ROOT / "configs/species").glob("*.toml"):
        assert " " in subject_of(recording_of(species=load_species(profile.stem)), "a", []).species


def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak_bytes(count):
        samples = LazySamples(count, lambda first, stop: np.arange(first, min(stop, count)) % 7.0)
        paused = Timebase.from_runs(1000, [(0, 10), (1, count - 10)])
        recording = recording_of(Signal(samples, 1000, name="a", timebase=paused))
        tracemalloc.start()
        try:
            export_recording(recording, tmp_path / f"{count}.nwb")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The further samples alone would take 24 MB, and so would their times.
    assert peak_bytes(5_200_000) < peak_bytes(2_200_000) + 8e6
