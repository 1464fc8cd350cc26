"""Seeded series of runs on one animal, with kills, copies, excerpts, corrected ids and folders.

The pump is one that the rig calls real. Its twin's plunger is the truth.
"""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.formats.export import export_recording
from hemobench.acquisition.protocol.earlier_counting import History
from hemobench.acquisition.protocol.ledger import Ledger
from hemobench.acquisition.storage.names import journal_of
from hemobench.core.errors import InputError
from hemobench.protocols import Infuse, Ladder, Wait
from support.protocols import DRUG, protocol_of, real_pump

STEPS = [
    Infuse(DRUG, dose="0.4 ug/kg", duration="2 s"),
    Wait("1 s"),
    Ladder(DRUG, rates=["6 ug/kg/min", "12 ug/kg/min"], each="2 s"),
]
PROTOCOL = protocol_of(STEPS, max_total="2.5 ug/kg")
PROTOCOL_ML, LIMIT_ML, EXACT = 0.1, 0.25, 1 + 1e-9
FOLDERS = st.sampled_from(["here", "there"])


class Study(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.root = Path(self.stack.enter_context(TemporaryDirectory())).resolve()
        self.stack.enter_context(patch.dict(os.environ, HEMOBENCH_STATE=str(self.root / "state")))
        self.bench = self.stack.enter_context(real_pump(self.root))
        self.subject_id = "D7"
        self.files = []
        self.fresh_starts = 0
        self.names = (f"{number}.h5" for number in range(1000))

    def teardown(self):
        self.stack.close()

    @rule(
        folder=FOLDERS,
        from_step=st.sampled_from([None, 1, 1, 2, 3]),
        names_last_file=st.booleans(),
        ending=st.sampled_from(["complete", "abort", "kill", "kill", "power cut"]),
        moment=st.integers(1, 170),
        corrects_id=st.booleans(),
    )
    def run(self, folder, from_step, names_last_file, ending, moment, corrects_id):
        name, line = f"{folder}/{next(self.names)}", self.bench.line
        keys = {"from_step": from_step, "after": self.files[-1:] if names_last_file else ()}
        left_behind, moments = {}, iter(range(1000))

        def tick(command=""):
            """A moment is a command to the pump, or the instant before or after a ledger line."""
            if next(moments) == moment and ending != "complete":
                running.runner.controls.abort()
                if ending != "abort":
                    paths = [Ledger().path, journal_of(running.path)][: 1 + (ending == "kill")]
                    left_behind.update({path: path.read_bytes() for path in paths})
            return "unsent" if left_behind else ""

        def append(ledger, run, append=Ledger._append):
            tick() if ledger.path.exists() else None
            append(ledger, run)
            tick()

        try:
            with (
                self.bench.session(PROTOCOL, name, subject=self.subject, **keys) as running,
                patch.object(Ledger, "_append", append),
            ):
                self.fresh_starts += from_step is None or not self.files
                line.fate = tick
                running.runner.run()
                if corrects_id and not left_behind:
                    line.fate, moments = lambda _: "", iter(range(1000, 2000))
                    self.correct_id(running)
        except InputError as error:
            if "above its max_total" in str(error) or "Check --after" in str(error):
                return
            raise
        line.fate = lambda _: ""
        self.bench.clock.sleep(5)
        if left_behind:
            running.path.unlink()
        for path, content in left_behind.items():
            path.write_bytes(content)
        self.files.append(running.path)

    def correct_id(self, running):
        self.subject_id += "b"
        running.engine.set_subject(self.subject)
        began_s = running.engine.recorder.started_at.timestamp()
        running.history.ledger.rename_subject(began_s, self.subject_id)

    @property
    def subject(self):
        return {"id": self.subject_id}

    @precondition(lambda self: self.files and self.files[-1].exists())
    @rule(
        folder=FOLDERS,
        span=st.sampled_from([None, (0, 0.2), (0, 0.6), (0.5, 1)]),
        lose=st.booleans(),
    )
    def copy_or_excerpt(self, folder, span, lose):
        source, target = self.files[-1], self.root / folder / next(self.names)
        target.parent.mkdir(exist_ok=True)
        with open_recording(source) as recording:
            channel = recording.channels[0]
            if span and len(channel) > 10:
                start_s, end_s = (
                    channel.start_s + share * (channel.end_s - channel.start_s) for share in span
                )
                export_recording(recording, target, start_s=start_s, end_s=end_s)
            else:
                shutil.copy(source, target)
        if lose:
            source.unlink()
        self.files.append(target)

    @invariant()
    def no_more_is_given_than_the_limit_or_than_is_counted_and_no_dose_twice(self):
        delivered_ml = self.bench.twin.delivered_ml
        assert self.bench.twin.stopped_s is not None
        assert delivered_ml <= min(LIMIT_ML, max(self.fresh_starts, 1) * PROTOCOL_ML) * EXACT
        rig = self.bench.rig.with_subject(self.subject)
        for folder in ("here", "a new folder"):
            count = History(PROTOCOL, rig, folder=self.root / folder).count
            counted_ml = sum(dose.volume_ml for run in count.runs for dose in run.doses)
            assert delivered_ml <= counted_ml * EXACT <= LIMIT_ML * EXACT**2
            assert not count.doubts


# Shrinking a failure would take an hour.
Study.TestCase.settings = settings(max_examples=12, stateful_step_count=8, phases=[Phase.generate])
TestStudy = Study.TestCase
