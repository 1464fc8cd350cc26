"""Driving the terminal's screens by their keys, on a virtual clock."""

import asyncio
import functools
from concurrent.futures import wait
from contextlib import asynccontextmanager

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.session.session import open_session
from hemobench.analysis.naming import ReplayChannels
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import Rig, load_rig
from hemobench.tui.app import Shell
from hemobench.tui.drawing.canvas import CANNOT_DRAW
from hemobench.tui.live.screen import BenchScreen
from hemobench.tui.replay.run import replay_screen

# Frames come from `settle`, and never from the timer.
NO_FRAMES = 1e-4


def driven(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(test(*arguments, **keywords))

    return run


class User:
    def __init__(self, pilot):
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
        self.screen.session.engine.wait(seconds)
        await self.settle()

    async def until(self, condition):
        """For what a protocol's thread does."""
        while not condition():
            await asyncio.sleep(0.01)
        await self.settle()

    async def settle(self):
        """Draws frames until all the work that they start is done and on the screen."""
        screen = self.screen
        for _ in range(4):
            if not screen.is_running:
                return
            screen._drawn_at = screen._state_at = screen._panel_at = 0.0
            for background in screen.backgrounds:
                background._rested_at = 0.0
            screen.tick()
            screen.between_frames()
            if not (jobs := [b._delivery for b in screen.backgrounds if b.is_busy]):
                break
            wait(jobs)
        await self.pilot.pause()


@asynccontextmanager
async def at_bench(rig, folder, size=(120, 40), speed=None):
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    with open_session(rig, VirtualClock(speed), folder) as session:
        try:
            async with Shell(BenchScreen(session, NO_FRAMES)).run_test(size=size) as pilot:
                yield User(pilot)
        finally:
            session.stop_recording()


@asynccontextmanager
async def in_replay(path, size=(120, 40), **roles):
    with open_recording(path, edits=False) as recording:
        screen = replay_screen(ReplayChannels(**roles).named(recording), None, NO_FRAMES)
        screen.overview._due_s[3:] = []
        async with Shell(screen).run_test(size=size) as pilot:
            user = User(pilot)
            await user.settle()
            yield user
