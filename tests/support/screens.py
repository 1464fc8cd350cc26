"""Driving the terminal's screens by their keys, on a virtual clock."""

import asyncio
import functools
import math
from concurrent.futures import wait
from contextlib import asynccontextmanager, closing, contextmanager

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.attached import Attached
from hemobench.acquisition.session.commands import Commands
from hemobench.acquisition.session.desk import Desk
from hemobench.acquisition.session.link import listening
from hemobench.acquisition.session.session import open_session
from hemobench.analysis.naming import ReplayChannels
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import Rig, load_rig
from hemobench.tui.app import Shell
from hemobench.tui.drawing.canvas import CANNOT_DRAW
from hemobench.tui.live.screen import BenchScreen
from hemobench.tui.live.shell import BenchShell
from hemobench.tui.replay.run import replay_screen

# Frames come from `settle`, and never from the timer.
NO_FRAMES = 1e-4


def driven(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return run


class User:
    def __init__(self, pilot, desk=None):
        """At a bench, `session` is the recorder's own."""
        self.desk, self.session = desk, desk and desk.session
        self.pilot, self.app, self.screen = pilot, pilot.app, pilot.app.main

    @property
    def text(self):
        text = "\n".join(strip.text for strip in self.app.screen._compositor.render_strips())
        assert CANNOT_DRAW not in text, text
        assert "Unexpected" not in text, text
        return text

    async def press(self, *keys):
        await self.pilot.press(*keys)
        # A dialog's answer reaches the screen behind it one round of messages later.
        await self.pilot.pause()
        await self.settle()

    async def type(self, text):
        self.app.focused.insert_text_at_cursor(text)
        await self.press("enter")

    async def wait(self, seconds):
        """Lets a live bench run."""
        self.session.engine.wait(seconds)
        await self.settle()

    async def until(self, condition):
        """For what a protocol's thread does."""
        self.catch_up()
        while not condition():
            await asyncio.sleep(0.01)
            self.catch_up()
        await self.settle()

    def catch_up(self):
        if self.session and not self.screen.session.is_gone:
            self.screen.session.catch_up()

    async def settle(self):
        """Draws frames until all the work that they start is done and on the screen."""
        screen = self.screen
        for _ in range(4):
            if not screen.is_running:
                return
            self.catch_up()
            screen._drawn_at = screen._state_at = screen._panel_at = 0.0
            for background in screen.backgrounds:
                background._rested_at = 0.0
            screen.tick()
            screen.between_frames()
            if not (jobs := [b._delivery for b in screen.backgrounds if b.is_busy]):
                break
            wait(jobs)
        await self.pilot.pause()


@contextmanager
def served(rig, folder, speed=None, clock=None):
    """A recorder in this process, behind its real link. No screen is too slow for it."""
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    with open_session(rig, clock or VirtualClock(speed), folder) as session:
        desk = Desk(session)
        desk.screens.patience_s = math.inf
        with listening(functools.partial(Commands, desk)) as desk.card:
            try:
                yield desk
            finally:
                session.stop_recording()


@asynccontextmanager
async def attached_to(desk, size=(120, 40)):
    with closing(Attached(desk.card)) as session:
        async with BenchShell(BenchScreen(session, NO_FRAMES)).run_test(size=size) as pilot:
            yield User(pilot, desk)


@asynccontextmanager
async def at_bench(rig, folder, size=(120, 40), speed=None):
    with served(rig, folder, speed) as desk:
        async with attached_to(desk, size) as user:
            yield user
            # Before the screen leaves, which would pause a protocol.
            desk.session.stop_recording()


@asynccontextmanager
async def in_replay(path, size=(120, 40), **roles):
    with open_recording(path, edits=False) as recording:
        screen = replay_screen(ReplayChannels(**roles).named(recording), None, NO_FRAMES)
        screen.overview._due_s[3:] = []
        async with Shell(screen).run_test(size=size) as pilot:
            user = User(pilot)
            await user.settle()
            yield user
