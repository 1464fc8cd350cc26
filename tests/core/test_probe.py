import numpy as np
import pytest

import hemobench
from hemobench.core.errors import InputError
from hemobench.core.probe import Probe
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal

SOUND = (Signal(np.zeros(8), 8000),)


@pytest.mark.parametrize("carrier_hz", [5, 20_000, 0, np.nan])
def test_a_carrier_that_is_not_in_hertz_is_refused(carrier_hz):
    with pytest.raises(InputError, match="5e6 for 5 MHz"):
        Probe("audio", SOUND, carrier_hz=carrier_hz)


def test_a_file_without_probes_says_how_to_name_one():
    with pytest.raises(InputError, match="--iq"):
        Recording(SOUND).probe()


@pytest.mark.parametrize("kind", ["ecg", "pressure", "doppler", "fhr", "poles", "fractal"])
@pytest.mark.parametrize("wrong", [np.zeros(8), "dog.h5", Recording(SOUND)])
def test_an_analysis_says_what_it_takes(kind, wrong):
    with pytest.raises(InputError, match="takes one channel"):
        getattr(hemobench, f"analyse_{kind}")(wrong)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channels": np.zeros((2, 9))}, "not a ndarray"),
        ({"format": "audio", "channels": Signal(np.zeros(9), 1)}, "in a list"),
        ({"q_gain": 0}, "q_gain"),
        ({"q_phase_deg": 90}, "q_phase_deg"),
    ],
)
def test_a_slip_in_python_gets_a_message(keys, message):
    channels = Signal(np.zeros(9), 1), Signal(np.zeros(9), 1)
    with pytest.raises(InputError, match=message):
        Probe(**{"format": "iq", "channels": channels} | keys)
