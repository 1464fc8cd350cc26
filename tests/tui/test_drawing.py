import io
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text
from textual.strip import Strip

from hemobench.core.probe import Probe
from hemobench.core.quantity import MMHG, Unit
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.core.species import load_species
from hemobench.core.timebase import Timebase
from hemobench.tui import sound
from hemobench.tui.chart.columns import Grid, Tiles, extremes
from hemobench.tui.chart.controls import adjusted
from hemobench.tui.chart.spectrum import SpectrumLane
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import Ink, ramp
from hemobench.tui.readings.panel import Panel
from hemobench.tui.readings.readings import Reading
from hemobench.tui.terminal import Terminal
from support.screens import at_bench, driven


def tone(frequency_hz, rate_hz=8000, seconds=2):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, seconds * rate_hz))
    phase = 2 * np.pi * frequency_hz * np.arange(seconds * rate_hz) / rate_hz
    parts = np.array([np.cos(phase), np.sin(phase)]) + noise
    return Probe("iq", tuple(Signal(part, rate_hz) for part in parts))


@given(st.integers(0, 4999), st.integers(3, 400), st.sampled_from([-1, 1]))
def test_a_peak_of_one_sample_is_never_lost(index, columns, sign):
    samples = np.zeros(5000)
    samples[index] = sign
    found = extremes(Signal(samples, 1000), np.linspace(0, 5, columns + 1))
    assert np.nanmax(sign * found) == 1


def test_nothing_is_drawn_across_a_gap_or_a_missing_sample():
    samples = np.ones(200)
    samples[150:180] = np.nan
    signal = Signal(samples, 100, timebase=Timebase.from_runs(100, [(0, 100), (2, 100)]))
    drawn = np.isfinite(extremes(signal, np.arange(31) / 10 + 0.005)[:, 0])
    assert np.flatnonzero(~drawn).tolist() == [*range(10, 19), 25, 26]


@given(st.lists(st.integers(0, 40), min_size=1, max_size=12))
def test_kept_columns_equal_fresh_ones_as_samples_arrive(steps):
    signal, tiles, last = Signal(np.sin(np.arange(6000.0)), 1000), Tiles(), 60
    for step in steps:
        last += step
        grid, so_far = Grid(last - 50, 50, 0.01), signal.between(None, (last - 3) * 0.01)
        kept = tiles.get(grid, so_far.end_s - 0.001, lambda edges_s, s=so_far: extremes(s, edges_s))
        np.testing.assert_allclose(kept, extremes(so_far, grid.edges_s), atol=1e-6)


@pytest.mark.parametrize("depth", ["true", "256"])
def test_the_colour_map_rises_in_lightness_for_any_colour_vision(depth):
    linear = np.array([colour.get_truecolor().normalized for colour in ramp(depth)]) ** 2.2
    # The weights of red, green and blue: usual, and roughly without red or green cones.
    for weights in ([0.21, 0.72, 0.07], [0.11, 0.79, 0.10], [0.27, 0.67, 0.06]):
        assert (np.diff(linear @ weights) >= 0).all()


@pytest.mark.parametrize(
    ("frequency_hz", "setting", "steps", "shown_khz"),
    [(1500, "gain", 0, 1.5), (-2500, "invert", 0, -2.5), (5000, "baseline", -4, 5.0)],
)
def test_a_tone_is_drawn_where_the_axis_says(frequency_hz, setting, steps, shown_khz):
    probe = tone(frequency_hz)
    lane = SpectrumLane(0, probe, load_species("human"))
    lane.look = adjusted(lane, setting, steps)
    canvas = Canvas.blank(40, 30, "true")
    lane.draw(canvas, Recording(probe.channels, probes=(probe,)), Grid(10, 40, 0.02))
    brightest = np.maximum(canvas.papers, canvas.inks * (canvas.glyphs != 32)).mean(axis=1).argmax()
    assert abs(brightest - lane.shown_scale.row(shown_khz, 30)) <= 1


def test_a_line_breaks_at_a_missing_point_and_is_cut_off_at_the_edge():
    canvas = Canvas.blank(10, 2, "true")
    xs, ys = np.array([[0, 0.29, np.nan, 0.6, 1e12], [0.99, 0.99, np.nan, 0, 0]])
    canvas.line(xs, ys, Ink.TEXT)
    assert [strip.text for strip in canvas.strips()] == ["⠉⠉⠉       ", "      ⣀⣀⣀⣀"]


@given(st.lists(st.tuples(st.integers(0, 11), st.text("a血\x1b\u0301\n[", max_size=8)), max_size=4))
def test_any_text_keeps_a_line_its_width(writes):
    canvas = Canvas.blank(12, 1, "256")
    for x, text in writes:
        canvas.text(x, 0, text)
    line = canvas.strips()[0].text
    assert cell_len(line) == 12
    assert line.isprintable()


@pytest.mark.parametrize(("frequency_hz", "rate_hz", "side"), [(900, 8000, 0), (-5000, 125000, 1)])
def test_the_speakers_play_each_direction_on_its_side(monkeypatch, frequency_hz, rate_hz, side):
    blocks, enough, probe = [], threading.Event(), tone(frequency_hz, rate_hz, 1)

    def write(block):
        blocks.append(block)
        if len(blocks) == 6:
            enough.set()

    stream = SimpleNamespace(start=lambda: None, write=write, close=lambda: None)
    fake = SimpleNamespace(OutputStream=lambda *arguments, **keywords: stream)
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    speaker = sound.Speaker(lambda: (probe, 0.3 + 0.05 * min(len(blocks), 8), 100.0))
    assert enough.wait(30), speaker.fault
    speaker.close()
    power = np.abs(np.fft.rfft(np.concatenate(blocks[:6]), axis=0)) ** 2
    assert power[round(abs(frequency_hz) * 0.3), side] > 0.99 * power.sum()


def test_a_terminal_that_is_gone_loses_only_the_picture(monkeypatch):
    class Gone(io.StringIO):
        def write(self, text):
            seen.append(terminal._writing_since)
            raise OSError

    seen, terminal, gone = [], Terminal(), Gone()
    monkeypatch.setattr(sys, "__stderr__", gone)
    with terminal.watched():
        sys.__stderr__.write("x")
    assert seen[0] is not None
    assert not terminal.is_behind
    assert sys.__stderr__ is gone


def test_a_channels_level_does_not_stand_under_a_probes_name():
    panel, canvas = Panel(), Canvas.blank(23, 5, "none")
    panel.readings = [
        Reading("", "PI", Unit(), Ink.FLOW, "", (3,), probe="aortic"),
        Reading("", "temp", Unit("°C"), Ink.TEXT, "", (37,)),
    ]
    panel.draw(canvas)
    assert [strip.text.split()[0][:4] for strip in canvas.strips()[1:]] == [
        "aort",
        "PI",
        "────",
        "temp",
    ]


def test_a_long_unit_is_not_cut_into_another():
    panel, canvas = Panel(), Canvas.blank(23, 2, "none")
    reading = Reading("", "abp RPP", Unit("mmHg/min"), Ink.PRESSURE, "", (14483,))
    panel.readings, panel.now_s = [reading], -np.inf
    panel.draw(canvas)
    assert "14483 mmHg/min" in canvas.strips()[1].text


def test_a_long_name_does_not_cut_a_number_short():
    reading = Reading("", "Femoral pressure", MMHG, Ink.PRESSURE, "", (120, 80), detail="mean 100")
    panel, canvas = Panel(), Canvas.blank(23, 10, "none")
    panel.readings, panel.now_s = [reading], -np.inf
    panel.draw(canvas)
    assert "mmHg  mean 100" in canvas.strips()[1].text


@pytest.mark.parametrize("depth", ["true", "256"])
def test_the_short_escape_codes_show_what_textuals_own_would(depth):
    canvas = Canvas.blank(30, 6, depth)
    canvas.picture(np.random.default_rng(0).random((12, 60)) ** 3)
    canvas.bars(np.linspace(0, 0.9, 60), np.linspace(0.1, 1, 60), Ink.FLOW)
    canvas.text(3, 2, "心 a", Ink.WARNING)
    console = Console(color_system={"true": "truecolor"}.get(depth, depth), force_terminal=True)

    def cells(escaped):
        text = Text.from_ansi(escaped)
        styles = [text.get_style_at_offset(console, at) for at in range(len(text))]
        return text.plain, [(s.color.get_truecolor(), s.bgcolor.get_truecolor()) for s in styles]

    for row in canvas.strips():
        ours, textuals = row.render(console), Strip(list(row)).render(console)
        assert cells(ours) == cells(textuals)
        assert len(ours) < len(textuals)


@driven
async def test_a_small_window_names_the_lanes_that_it_hides(tmp_path):
    async with at_bench("sim-dog", tmp_path, size=(80, 24)) as user:
        await user.wait(0.2)
        assert [lane.name for lane in user.screen.chart.places] == [
            "pulmonary",
            "ecg",
            "abp",
            "pap",
        ]
        assert "Hidden (l): aortic" in user.text
