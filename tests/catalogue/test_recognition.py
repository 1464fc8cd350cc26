"""A channel of another system's file is never taken for what it is not."""

import numpy as np
import pytest

from hemobench import Analysis, InputError, Recording, Signal
from hemobench.analysis.recognition import recognised
from support import heart
from support.flow import Outflow, sound


def roles_of(*headings):
    channels = [Signal(np.zeros(9), 100, name=name, unit=unit) for name, unit in headings]
    return [channel.role for channel in recognised(Recording(tuple(channels))).channels]


def write_table(path, rate_hz, **columns):
    count = min(map(len, columns.values()))
    table = [np.arange(count) / rate_hz, *(values[:count] for values in columns.values())]
    np.savetxt(path, np.transpose(table), "%.7g", ",", header=",".join(["time", *columns]))
    path.write_text(path.read_text(encoding="utf-8").removeprefix("# "), encoding="utf-8")
    return path


def test_the_i_of_a_doppler_is_not_lead_one():
    assert roles_of(("I", "V"), ("Q", "V"), ("ECG", "mV")) == ["", "", "ecg"]
    assert roles_of(("I", "mV"), ("II", "mV")) == ["ecg", "ecg"]


@pytest.mark.parametrize("name", ["ECG trigger", "ECG_sync", "EKG rate", "ECG HR"])
def test_what_is_made_from_an_ecg_is_not_one(name):
    assert roles_of((name, "V"), ("ECG", "mV")) == ["", "ecg"]


@pytest.mark.parametrize(
    "heading", [("Airway", "mmHg"), ("Paw", "kPa"), ("P2", "cmH2O"), ("etCO2", "mmHg")]
)
def test_a_ventilators_pressure_is_not_a_pulse(heading):
    assert roles_of(heading, ("ABP", "mmHg")) == ["", "pressure"]


def test_a_word_is_not_found_inside_another():
    assert roles_of(("ECG calibrated", "mV"), ("BP response", "mmHg")) == ["ecg", "pressure"]


def test_a_channel_that_a_flag_names_is_not_also_the_ecg(tmp_path):
    iq = sound(Outflow(), 3, rate_hz=20000)
    path = write_table(tmp_path / "sound.csv", 20000, V1=iq.real, V2=iq.imag)
    result = Analysis("timing", iq="V1,V2", species="dog").measure(path)
    assert result.summary.at_s is not None
    assert result.summary.pep_s is None


def test_an_ecg_that_is_guessed_is_named_and_a_velocity_is_not_also_the_pressure(tmp_path):
    line = heart.pressure("human", 500, beats=8).samples
    path = write_table(tmp_path / "two.csv", 500, **{"abp (mmHg)": line, "II": np.zeros(len(line))})
    assert "Took 'II' as the ECG" in " ".join(Analysis("pressure").measure(path).warnings)
    with pytest.raises(InputError, match="--pressure CH"):
        Analysis("cerebral", envelope="abp", velocity_unit="cm/s").measure(path)
