import io

import numpy as np
import pytest

from hemobench.analysis.doppler import analyse_doppler
from hemobench.analysis.doppler.figure import draw_doppler
from hemobench.analysis.figures import channel_label, new_figure, plot_signal
from hemobench.core.signal import Signal
from hemobench.core.timebase import Timebase
from support.flow import Artery, iq_probe, sound


def test_a_long_trace_keeps_its_spike_and_its_gap():
    samples = np.zeros(400_000)
    samples[123_457] = 5
    timebase = Timebase.from_runs(1000, [(0, 200_000), (300, 200_000)])
    _, (axes,) = new_figure()
    plot_signal(axes, Signal(samples, 1000, timebase=timebase))
    times_s, values = axes.lines[0].get_data()
    assert len(values) < 5000
    assert np.nanmax(values) == 5
    assert np.isnan(values[np.searchsorted(times_s, 250) - 1])


def test_a_users_text_is_not_read_as_mathtext():
    name = r"cost $\nonsense{ in US$"
    figure, (axes,) = new_figure(title=name)
    axes.set_ylabel(channel_label(Signal([0], 1, name=name)))
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg")
    assert drawing.getvalue().count(b"nonsense") == 2


def test_a_channel_that_has_only_a_number_is_labelled_with_what_it_is():
    assert channel_label(Signal([0], 1, name="3"), "ECG") == "ECG, channel 3"
    assert channel_label(Signal([0], 1, name="II", unit="mV"), "ECG") == "II (mV)"


@pytest.mark.parametrize(
    ("carrier_hz", "label", "peak"),
    [(None, "Doppler shift (kHz)", 3.0), (5e6, "Velocity (cm/s)", 92.4)],
)
def test_flow_is_drawn_as_a_velocity_if_the_carrier_is_known(carrier_hz, label, peak):
    probe = iq_probe(sound(Artery(), 4), carrier_hz=carrier_hz, angle_deg=60)
    flow = draw_doppler(analyse_doppler(probe, "human"), probe).axes[0]
    assert flow.get_ylabel() == label
    assert np.nanmax(flow.lines[0].get_ydata()) == pytest.approx(peak, rel=0.06)
    assert flow.images[0].get_extent()[3] == pytest.approx(1.3 * peak, rel=0.06)
