import codecs
import json
import re
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

from hemobench.core.clock import VirtualClock
from hemobench.core.errors import DeviceError, InputError
from hemobench.core.settings import shipped
from hemobench.instruments.rig import load_rig, open_bench
from hemobench.instruments.rig.tables import RigTables

DOG = shipped("rigs")["sim-dog"].read_text(encoding="utf-8")


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        path = tmp_path / "rig.toml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_rig(path)

    return from_text


def as_twins(rig):
    for device in rig.devices:
        rig = rig.edited(["devices", device.name, "simulated"], True)
    return rig


def acquire(opened, duration_s):
    """Each channel in its own unit, through the real drivers."""
    bench = opened.bench
    values = {}
    for device in bench.devices:
        try:
            stream = device.driver.open()
            device.driver.start()
            blocks = []
            for _ in range(round(duration_s / 0.1)):
                bench.clock.sleep(0.1)
                blocks += device.driver.read()
        finally:
            device.driver.close()
        counts = np.hstack([block.counts for block in blocks]).astype(float)
        for row, source, channel in zip(counts, stream.inputs, device.channels, strict=True):
            measured = np.polynomial.polynomial.polyval(row, source.coefficients)
            values[channel.name] = channel.calibration.gain * measured + channel.calibration.offset
            if channel.role != "sync":
                assert source.count_range[0] < row.min() <= row.max() < source.count_range[1]
    return values


@pytest.mark.parametrize("name", shipped("rigs"))
def test_every_shipped_rig_gives_live_unclipped_signals_through_its_drivers(name):
    rig = load_rig(name)
    assert rig.simulated == name.startswith("sim-") != rig.has_real_device
    with open_bench(as_twins(rig), VirtualClock()) as opened:
        values = acquire(opened, 2)
    for channel in rig.channels:
        assert np.ptp(values[channel.name]) > {"ml": 0.01, "°C": 0.01}.get(channel.unit, 0.1)
        if channel.role == "pressure":
            beat = opened.subject.beats(0, 2)[0]
            ejection, _ = beat.side(is_left=channel.site in ("systemic", "left-ventricle"))
            assert values[channel.name].max() == pytest.approx(ejection.systolic_mmhg, rel=0.08)
        if channel.role == "ecg":
            assert 0.6 < values[channel.name].max() < 1.45


@pytest.mark.parametrize("name", [name for name in shipped("rigs") if name.startswith("sim-")])
def test_no_shipped_probe_aliases_under_contractility(name):
    rig = load_rig(name)
    with open_bench(rig, VirtualClock()) as opened:
        opened.subject.intervene("contractility", 1, -1000)
    for unit in rig.tables.doppler.values():
        peak_m_s = opened.subject.velocity_m_s(unit.site, np.arange(0, 5, 0.001)).max()
        assert peak_m_s * abs(unit.twin_hz_per_m_s) < 0.42 * rig.devices[0].settings.rate_hz


def test_a_real_rig_has_no_subject_and_starts_nothing():
    threads = threading.active_count()
    with open_bench(load_rig("split-bench"), VirtualClock(), seed=3) as opened:
        assert (opened.subject, opened.bench.seed, opened.bench.simulated) == (None, None, False)
        assert threading.active_count() == threads


def test_scheduled_changes_delays_and_probe_moves_reach_the_samples(load):
    text = DOG.replace("gain = 1000", "gain = 1000\ndelay_s = 0.03")
    text += "[simulation]\nresponse_speed = 100\n"
    text += '[[simulation.changes]]\nat_s = 0\nintervention = "afterload"\n'
    with open_bench(load(text), VirtualClock()) as opened:
        opened.bench.on_probe_moved("aortic", "")
        opened.apply_pressure("abp", 50)
        values = acquire(opened, 3)
    assert values["pap"][:12000].max() < 26 < 38 < values["pap"].max()
    assert values["abp"].mean() == pytest.approx(50, abs=0.1)
    assert values["aortic_i"].std() < 0.2 * values["pulmonary_i"].std()
    (beat,) = opened.subject.beats(0, 0.5)
    assert values["ecg"][:6000].argmax() / 12000 == pytest.approx(beat.r_s + 0.03, abs=0.002)


def test_a_scheduled_fault_reaches_its_twin(load):
    rig = load(DOG + '[[faults]]\ndevice = "daq"\nkind = "unplug"\nat_s = 1\n')
    with open_bench(rig, VirtualClock()) as opened:
        acquire(opened, 0.5)
        with pytest.raises(DeviceError):
            acquire(opened, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gain =", "gian =", "'ecg.ecg'.*'gian'.*Did you mean 'gain'"),
        ("gain = 1000", "", "'ecg.ecg.gain' is missing"),
        ("gain = 1000", "gain = nan", "'ecg.ecg.gain'"),
        ("rate_hz", "rate", "'devices.daq'.*Did you mean 'rate_hz'"),
        ('"nidaq"', '"ni-daq"', "'devices.daq'.*Did you mean 'nidaq'"),
        ('driver = "nidaq"', "", "'driver' is missing"),
        ('device = "daq"', 'device = "dag"', "'ecg.ecg'.*Did you mean 'daq'"),
        ('"ai1"', '"AI0"', "'pressure.abp'.*taken by 'ecg.ecg'"),
        ('"ai1"', '"ao1"', "'pressure.abp'.*not an analogue input"),
        ('"iq"', '"i/q"', "Did you mean 'iq'"),
        ('"iq"', '"audio"', "takes 1 input"),
        ('"dog"', '"dogs"', "'species'.*Did you mean 'dog'"),
        ('site = "aortic"', 'site = "aorta"', "'doppler.aortic'.*Did you mean 'aortic'"),
        ("carrier_hz = 3.5e6", "carrier_hz = 3.5", "carrier_hz"),
        ("mmhg_per_v = 100", "", "'pressure.abp'.*scale is missing"),
        ("mmhg_per_v = 100", "mmhg_per_v = 100\ngain = 2", "gives the whole scale"),
        ("[ecg.ecg]", "[ecg]", r"Write \[ecg.NAME\]"),
        ("[ecg.ecg]", "[[ecg]]", r"Write \[ecg.NAME\]"),
        ("[ecg.ecg]", "[ekg.ecg]", "Did you mean 'ecg'"),
        ("[ecg.ecg]", '[ecg."a/b"]', "A name has"),
        ("[ecg.ecg]", "[ecg.2]", "bare number"),
        ("[ecg.ecg]", "[ecg.Aortic_I]", "two channels are named"),
        ("[ecg.ecg]", '[devices.spare]\ndriver = "nidaq"\n[ecg.ecg]', "Nothing is wired"),
        ("weight_kg = 11.3", "weight_kg = -1", "subject.weight_kg"),
        ("weight_kg = 11.3", "weight_kg = true", "subject.weight_kg"),
        ("[ecg.ecg]", '[[faults]]\ndevice="x"\nkind="stall"\nat_s=1\n[ecg.ecg]', "no device 'x'"),
        ("[ecg.ecg]", '[[simulation.changes]]\nat_s=1\ndrug="x"\n[ecg.ecg]', "give either"),
    ],
)
def test_a_mistake_is_named(load, old, new, message):
    assert old in DOG
    with pytest.raises(InputError, match=f"rig.toml.*{message}"):
        load(DOG.replace(old, new, 1))


@pytest.mark.parametrize(
    "slips",
    [
        {"gain =": "gian =", "rate_hz": "rate", '"dog"': '"dogs"'},
        {"carrier_hz": "carier_hz", "angle_deg": "angel_deg"},
        {'"ai1"': '"ao1"', 'site = "aortic"': 'site = "aorta"', "[ecg.ecg]": "[ecg.2]"},
        {'device = "daq"': 'device = "dag"', 'site = "aortic"': 'site = "aorta"'},
    ],
)
def test_mistakes_are_listed_together_and_once_each(load, slips):
    text = DOG
    for old, new in slips.items():
        text = text.replace(old, new, 1)
    with pytest.raises(InputError) as caught:
        load(text)
    lines = str(caught.value).splitlines()
    assert len(lines) == len(slips)
    assert all("rig.toml" in line for line in lines)


def test_a_sound_card_cannot_carry_a_pressure(load):
    text = load_rig("handheld-doppler").text
    with pytest.raises(InputError, match="passes no steady level"):
        load(text + '[pressure.p]\ndevice = "sound"\ninput = "right"\nmmhg_per_v = 1\n')


def test_a_real_device_cannot_be_given_a_fault(load):
    with pytest.raises(InputError, match="Only a twin"):
        load(load_rig("ni-bench").text + '[[faults]]\ndevice = "daq"\nkind = "stall"\nat_s = 1\n')


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_LE, "utf-16-le"), (b"", "cp1252")],
)
def test_a_rig_saved_on_windows_reads_the_same(load, mark, encoding):
    text = DOG.replace("simulated dog", "Bébé, 38 °C")
    assert load(mark + text.replace("\n", "\r\n").encode(encoding)) == load(text)


def test_subject_details_can_be_stored_as_json(load):
    rig = load(DOG.replace('id = "simulated dog"', "id = 14\nborn = 2024-03-01\nodd = nan"))
    assert json.loads(json.dumps(rig.subject, allow_nan=False)) == {
        "id": "14",
        "weight_kg": 11.3,
        "born": "2024-03-01",
        "odd": None,
    }


def test_an_edit_keeps_comments_and_is_checked():
    rig = load_rig("ni-bench")
    zeroed = rig.edited(["pressure", "abp", "zero"], {"reading": 0.02, "note": 'in "air"'})
    assert zeroed.channels[1].calibration.offset == pytest.approx(-2)
    assert set(rig.text.splitlines()) < set(zeroed.text.splitlines())
    assert zeroed.edited(["pressure", "abp", "zero"], None).tables == rig.tables
    with pytest.raises(InputError, match="response_speed"):
        rig.edited(["simulation", "response_speed"], 0)


def test_profiles_are_found_beside_the_rig(load, tmp_path):
    (tmp_path / "cat.toml").write_bytes(shipped("species")["dog"].read_bytes())
    text = DOG.replace('species = "dog"', 'species = "cat.toml"')
    with pytest.raises(InputError, match=r"simulation\.physiology"):
        load(text)
    assert load(text + '[simulation]\nphysiology = "dog"').species.name == "cat"


def test_another_package_adds_a_driver(load, tmp_path, monkeypatch):
    package = tmp_path / "acme-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: acme\nVersion: 1\n", encoding="utf-8")
    (package / "entry_points.txt").write_text(
        "[hemobench.drivers]\nacme = hemobench.instruments.nidaq:KIND\n"
        "broken = acme_missing:KIND\nwrong = json:loads\n"
        "[hemobench.pumps]\nsquirt = acme_pump:PUMP\nwrong = json:loads\n",
        encoding="utf-8",
    )
    (tmp_path / "acme_pump.py").write_text(
        "from dataclasses import replace\nfrom hemobench.drivers import PumpSettings\n"
        "from hemobench.instruments.pump.ne1000 import KIND\n"
        "PUMP = replace(KIND, settings=PumpSettings)\n",
        encoding="utf-8",
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert load(DOG).edited(["pump", "driver"], "Squirt").pumps[0].settings.driver == "squirt"
    with pytest.raises(InputError, match="must name a PumpKind"):
        load(DOG).edited(["pump", "driver"], "wrong")
    assert load(DOG.replace('"nidaq"', '"acme"')).devices[0].settings.rate_hz == 12000
    for name, message in (("broken", "cannot be loaded"), ("wrong", "Kind"), ("acne", "'acme'")):
        with pytest.raises(InputError, match=message):
            load(DOG.replace('"nidaq"', f'"{name}"'))


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for argument in getattr(annotation, "__args__", ()):
        yield from keys_of(argument)


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "rigs.md").read_text(encoding="utf-8")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    models = [RigTables, *(type(device.settings) for device in load_rig("split-bench").devices)]
    models += [type(load_rig(n).devices[0].settings) for n in ("handheld-doppler", "sim-arduino")]
    models.append(type(load_rig("sim-dog").pumps[0].settings))
    assert {key for model in models for key in keys_of(model)} <= words


def test_init_lists_and_copies_without_overwriting(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "handheld-doppler" in cli("init").out
    assert cli("init", "NI-Bench", "--json").json["file"] == "ni-bench.toml"
    assert load_rig("ni-bench.toml").tables == load_rig("ni-bench").tables
    Path("ni-bench.toml").write_text("mine", encoding="utf-8")
    assert cli("init", "ni-bench").code == 2
    assert Path("ni-bench.toml").read_text(encoding="utf-8") == "mine"
    assert cli("init", "physiology/dog", "--out", "mine.toml").code == 0
    assert "Did you mean 'sim-rat'" in cli("init", "simrat").err


def test_twins_serves_another_program_until_it_is_stopped(cli):
    import pyvisa

    assert "has no twin" in cli("twins", "ni-bench").err
    command = [sys.executable, "-m", "hemobench", "twins", "sim-dog-split", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            twins = {twin["device"]: twin for twin in json.loads(server.stdout.readline())["twins"]}
            assert twins["bitalino"]["inputs"] == {"A2": "ecg", "I1": "sync"}
            with pyvisa.ResourceManager("@py").open_resource(
                twins["meter"]["address"], read_termination="\n"
            ) as meter:
                assert "34465A" in meter.query("*IDN?")
        finally:
            server.terminate()
    assert server.returncode == (1 if sys.platform == "win32" else 0)
