"""What a screen sends is decoded, and compared with what its widgets would draw from nothing."""

import asyncio
import math
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from textual import events, messages
from textual.geometry import Region, Size

from hemobench.acquisition.session.attached import Attached
from hemobench.core.recording import Gap, Recording
from hemobench.core.signal import Signal
from hemobench.core.species import load_species
from hemobench.core.timebase import Timebase
from hemobench.tui.app import Shell
from hemobench.tui.chart.columns import Grid, Tiles
from hemobench.tui.drawing import answers, sixel
from hemobench.tui.drawing.canvas import Canvas
from hemobench.tui.drawing.colours import FAINT, PIXEL_RAMP, Ink, palette
from hemobench.tui.drawing.painter import PICTURED, Cell, Painter
from hemobench.tui.drawing.scales import GUTTER, Scale
from hemobench.tui.live.screen import BenchScreen
from hemobench.tui.live.shell import BenchShell
from hemobench.tui.replay.screen import ReplayScreen
from hemobench.tui.viewer import Viewer
from support.screens import NO_FRAMES, driven, served
from support.terminal import Emulator, shown_on, sixel_picture

CELL, SIZE = Cell(4, 8), (80, 24)
XTERM = "\x1bP>|XTerm(379)\x1b\\\x1b[6;8;4t\x1b[?1016;2$y\x1b[?63;1;2;4;6c"
# Sixel gives colours in whole percents.
ROUNDING = 2


@pytest.fixture(autouse=True)
def plain_terminal(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("spike.h5").touch()
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(answers, "cell_by_system", lambda: CELL)
    monkeypatch.setattr("hemobench.tui.drawing.graphics._PARTING_PATIENCE_S", 0)


def spike():
    """Level but for one sample at 0.5 s, and with nothing from 1.2 to 1.4 s."""
    samples = np.zeros(3800)
    samples[500] = 1
    timebase = Timebase.from_runs(1000, [(0, 1200), (1.4, 2600)])
    signal = Signal(samples, 1000, name="probe", timebase=timebase)
    return Recording((signal,), gaps=(Gap(1.2, 1.4, "lost"),), path=Path("spike.h5"))


@asynccontextmanager
async def replayed(mode, terminal):
    screen = ReplayScreen(spike(), load_species("dog"), NO_FRAMES)
    screen.overview._due_s[3:] = []
    async with shown_on(terminal, Shell(screen, mode)) as user:
        yield user


async def assert_shows_chart(user, terminal):
    """Gives the chart's canvas. Cells under a dialog must hold that dialog's text."""
    await user.painted()
    chart = user.screen.chart
    canvas = Canvas.blank(*chart.size, "true", CELL)
    chart.draw(canvas)
    lines = user.text.split("\n")
    assert terminal.text == "\n".join(lines).replace(PICTURED, " ")
    assert terminal.pictured.tolist() == [[c == PICTURED for c in line] for line in lines]
    x, y, right, bottom = chart.region.corners
    shown = terminal.pixels[CELL.slices(y, bottom, x, right)]
    assert (shown > 0).any()
    assert np.abs(shown - palette()[canvas.pixels])[shown >= 0].max() <= ROUNDING
    return canvas


@settings(max_examples=20)
@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=2), elements=st.integers(0, 79)))
def test_sixels_decode_to_their_picture(pixels):
    pixels = pixels.repeat(3, axis=0)
    for picture in (pixels, pixels.repeat(120, axis=1)):
        decoded = sixel_picture(sixel.encoded(picture)[2:-2])
        assert np.abs(decoded - palette()[picture]).max() <= ROUNDING


@given(st.integers(-500, 500), st.integers(0, 99), st.booleans())
def test_a_time_is_drawn_where_the_mouse_finds_it(first, column, is_sweep):
    grid = Grid(first, 100, 0.25, is_sweep)
    time_s, placed = (first + column + 0.5) * 0.25, grid.placed(np.arange(100.0))
    if is_sweep and column < grid.wiped:
        assert math.isnan(grid.share(time_s))
        assert column not in placed
    else:
        assert placed[int(100 * grid.share(time_s))] == column
        assert grid.time_at(grid.share(time_s)) == time_s


@given(st.lists(st.tuples(st.integers(0, 70), st.booleans()), max_size=10))
def test_postponed_columns_are_blank_or_right_and_never_those_of_the_last_sweep(steps):
    def times(edges_s):
        return edges_s[:-1]

    tiles, first, late = Tiles(), 0, None
    for step, is_done in [*steps, (0, True), (0, True), (0, False)]:
        grid = Grid(first := first + step, 50, 0.01, is_sweep=True)
        job = tiles.postpone(grid, grid.end_s, times)
        kept = tiles.kept(first, 50)
        assert (np.isnan(kept) | (kept == times(grid.edges_s))).all()
        if (late := late or job) and is_done:
            late = late[1](late[0]())
    assert not np.isnan(kept).any()


@pytest.mark.parametrize("mode", ["kitty", "sixel"])
@driven
async def test_a_sweep_sends_little_and_stays_right(mode, tmp_path):
    terminal = Emulator(SIZE, CELL)
    with served("sim-mouse", tmp_path) as desk, closing(Attached(desk.card)) as session:
        app = BenchShell(BenchScreen(session, NO_FRAMES), graphics=mode)
        # The readings are not on trial here, and would take most of the time.
        app.main.between_frames = partial(Viewer.between_frames, app.main)
        async with shown_on(terminal, app, desk) as user:
            await user.wait(1.3)
            # The envelope is traced after the frame that lacked it.
            await user.painted()
            await user.settle()
            before = await assert_shows_chart(user, terminal)
            assert {Ink.FLOW, Ink.ECG, Ink.PRESSURE, PIXEL_RAMP + 20} <= {*np.unique(before.pixels)}
            steps = []
            # Now and then a step brings a new scale, and with it a whole lane.
            for _ in range(3):
                terminal.written.clear()
                await user.wait(0.04)
                await assert_shows_chart(user, terminal)
                steps.append(len("".join(terminal.written)))
            terminal.written.clear()
            app.post_message(events.AppFocus())
            await assert_shows_chart(user, terminal)
            assert 0 < min(steps) < len("".join(terminal.written)) / 2

            # Past the right edge, and with another scale and gain.
            await user.press("y", "G", "m")
            await user.wait(0.8)
            kept = await assert_shows_chart(user, terminal)
            user.screen.view.spectrum._picture._key = None
            user.screen.chart.redraw()
            fresh = await assert_shows_chart(user, terminal)
            assert (kept.pixels != fresh.pixels).mean() < 1e-3

            await user.press("space")
            assert not user.screen.chart.is_swept
            await assert_shows_chart(user, terminal)


@pytest.mark.parametrize(("mode", "term"), [("kitty", "tmux-256color"), ("sixel", "xterm")])
@driven
async def test_dialogs_a_resize_and_quitting_leave_nothing_stale(mode, term, monkeypatch):
    monkeypatch.setenv("TERM", term)
    terminal = Emulator(SIZE, CELL)
    async with replayed(mode, terminal) as user:
        canvas = await assert_shows_chart(user, terminal)
        whole, times_s = terminal.pictured.sum(), user.screen.chart.grid.edges_s[:-1]
        plot = canvas.pixels[:, GUTTER * CELL.width :]
        hatched_s = times_s[(plot == Ink.WARNING + FAINT).any(axis=0)]
        assert hatched_s[[0, -1]] == pytest.approx([1.2, 1.4], abs=0.011)
        assert not (plot[:, (times_s > 1.21) & (times_s < 1.39)] == Ink.TEXT).any()
        # The palette's backdrop is translucent.
        for key in ("l", "ctrl+p"):
            await user.press(key)
            user.screen.action_page(0.1)
            await assert_shows_chart(user, terminal)
            assert terminal.pictured.sum() < whole
            await user.press("escape")
            await assert_shows_chart(user, terminal)
        await user.resize((91, 29))
        await assert_shows_chart(user, terminal)
    assert not terminal.pictured.any()
    assert not terminal.images
    sent = "".join(terminal.written)
    assert ("\x1bPtmux;" in sent) == term.startswith("tmux")
    assert not any(question in sent for question in ("\x1b[c", "\x1b[>q", "\x1b[5n"))


@pytest.mark.parametrize("mode", ["kitty", "sixel"])
@driven
async def test_a_named_mode_needs_no_size_of_a_cell(mode, monkeypatch):
    monkeypatch.setattr(answers, "cell_by_system", lambda: None)
    terminal = Emulator(SIZE, (10, 20))
    async with replayed(mode, terminal) as user:
        await user.painted()
        assert (terminal.pixels > 200).any()


@driven
async def test_sixel_in_tmux_gives_way_to_text(monkeypatch):
    monkeypatch.setenv("TERM", "tmux-256color")
    terminal = Emulator(SIZE, CELL)
    async with replayed("sixel", terminal) as user:
        assert "drawn in text" in user.text
        assert "\x1bP" not in "".join(terminal.written)


@pytest.mark.parametrize(
    ("said", "sent"),
    [
        ("\x1bP>|kitty(0.41.1)\x1b\\\x1b[?62;c", "\x1b_G"),
        (f"{XTERM}|\x1b[?1;0;1024S\x1b[?63;4c", "\x1bP0;1q"),
        (f"{XTERM}|\x1b[?1;0;16S\x1b[?63;4c", None),
        ("\x1bP>|tmux 3.5a\x1b\\\x1b[?1;2;4c|\x1b[?1;2;4c", None),
    ],
)
@driven
async def test_the_terminals_answers_choose_the_mode_and_keys_among_them_count(said, sent):
    terminal = Emulator(SIZE, CELL)
    async with replayed("auto", terminal) as user:
        assert "⣀" in terminal.text or "⠤" in terminal.text
        for answer in said.replace("c|", "c\n").split("\n"):
            await user.send("-", *answer)
        view = user.screen.view
        assert view.sweep_s > 2
        assert not view.cursors
        assert len(user.app.screen_stack) == 1
        await user.painted()
        assert terminal.pictured.any() == bool(sent)
        assert (sent or "") in "".join(terminal.written)


@pytest.mark.parametrize("mode", ["kitty", "sixel"])
@driven
async def test_no_update_is_synchronised_in_kitty_where_pictures_would_blink(mode):
    terminal = Emulator(SIZE, CELL)
    async with replayed(mode, terminal) as user:
        user.app.post_message(messages.TerminalSupportsSynchronizedOutput())
        await user.press("minus")
        await assert_shows_chart(user, terminal)
    assert ("\x1b[?2026h" in "".join(terminal.written)) == (mode == "sixel")


def test_only_some_terminals_show_placeholders():
    names = "kitty(0.28.0)", "ghostty 1.2.0", "kitty(0.26.5)", "WezTerm 20240203"
    assert [*map(answers.has_placeholders, names)] == [True, True, False, False]


def test_a_picture_that_was_covered_comes_back_though_it_has_not_changed():
    painter = Painter(sixel.Sixel(), CELL, Size(4, 3))
    under = Region(0, 0, 4, 2), np.full((16, 16), 1, np.uint8)
    over = Region(0, 0, 1, 1), np.full((8, 4), 2, np.uint8)
    for pictures in ([under], [under, over], [under]):
        painter.paint(pictures)
        assert painter.frame[0, [0, -1]].tolist() == [len(pictures), 1]


@driven
async def test_the_mouse_and_the_cursors_work_to_the_pixel():
    terminal = Emulator(SIZE, CELL)
    async with replayed("auto", terminal) as user:
        await user.send(XTERM)
        await user.send("\x1b[?63;4c")
        assert "\x1b[?1016h" in terminal.written
        chart, view = user.screen.chart, user.screen.view
        view.lanes[0].fixed = Scale(-1, 2)
        chart.redraw()
        canvas = await assert_shows_chart(user, terminal)
        y, x = np.argwhere(canvas.pixels == Ink.TEXT)[0]
        await user.send(f"\x1b[<0;{x + 1};{y + chart.region.y * CELL.height + 1}M")
        step_s = view.sweep_s / (canvas.dots_across - GUTTER * CELL.width)
        assert view.cursors.active.time_s == pytest.approx(0.5, abs=step_s)
        await user.press("right")
        canvas = await assert_shows_chart(user, terminal)
        assert (canvas.pixels == Ink.CURSOR).sum(axis=0).argmax() == x + 1
    assert "\x1b[?1016l" in "".join(terminal.written[-3:])


@driven
async def test_a_slow_link_gets_no_more_until_it_has_caught_up(monkeypatch):
    terminal = Emulator(SIZE, CELL)
    async with replayed("auto", terminal) as user:
        await user.send("\x1b[0n\x1bP>|kitty(0.41.1)\x1b\\\x1b[?62;c")
        await assert_shows_chart(user, terminal)
        monkeypatch.setattr("hemobench.tui.drawing.graphics._MOST_UNCONFIRMED", 1000)
        monkeypatch.setattr("hemobench.tui.drawing.graphics._RECEIPT_PATIENCE_S", math.inf)
        asked, before = "".join(terminal.written).count(answers.ASK_RECEIPT), terminal.pixels
        user.screen.view.end_s += 0.3
        user.screen.chart.redraw()
        await asyncio.sleep(0.05)
        assert (terminal.pixels == before).all()
        await user.send(answers.RECEIPT * asked)
        await user.until(lambda: (terminal.pixels != before).any())


def test_the_escape_key_is_not_held_back_as_the_start_of_an_answer(monkeypatch):
    monkeypatch.setattr(answers, "_KEY_PATIENCE_S", -1)
    listener = answers.Listener(pytest.fail, lambda: None)
    messages = [*listener.feed("\x1b"), *listener.tick(), *listener.feed("OT\x1b[6~")]
    assert [message.key for message in messages] == ["escape", "O", "T", "pagedown"]


@pytest.mark.parametrize(
    ("reads", "keys"),
    [
        (["\x1b", answers.RECEIPT], ["escape"]),
        (["\x1b", answers.RECEIPT, "c", "x"], ["escape", "c", "x"]),
        (["\x1b", "m"], ["escape", "m"]),
        (["\x1bx\x1b[2;2R"], ["escape", "x", "position"]),
        (["\x1b", "P", answers.RECEIPT], ["escape", "P"]),
        (["\x1b[0", "n\x1b[1", "9~\x1b", "[0nx"], ["f8", "x"]),
        (["\x1b[2", ";2R\x1b[0n", "x"], ["position", "x"]),
    ],
)
def test_answers_neither_hide_nor_delay_nor_invent_a_key(reads, keys, monkeypatch):
    """Each read comes so late that Textual itself would have given up on the one before."""
    monkeypatch.setattr("textual.constants.ESCAPE_DELAY", -1)
    monkeypatch.setattr(answers, "_KEY_PATIENCE_S", math.inf)
    monkeypatch.setattr(answers, "_ANSWER_PATIENCE_S", math.inf)
    listener = answers.Listener(lambda answer: None, lambda: None)
    messages = [message for read in reads for message in (*listener.feed(read), *listener.tick())]
    assert [getattr(message, "key", "position") for message in messages] == keys
