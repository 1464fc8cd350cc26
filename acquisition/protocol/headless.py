"""Running a protocol without the bench's screen, from opening the rig to sealing the file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hemobench.acquisition.engine import Engine, clock_for, stop_signals
from hemobench.acquisition.engine.interrupts import StopRequest
from hemobench.acquisition.engine.recorder import check_destination
from hemobench.acquisition.protocol.definition import Protocol
from hemobench.acquisition.protocol.earlier_counting import history_for_run
from hemobench.acquisition.protocol.earlier_files import Paths
from hemobench.acquisition.protocol.loading import load_protocol
from hemobench.acquisition.protocol.operator import Controls, Operator, Status, Unattended
from hemobench.acquisition.protocol.plan import lay_out, rig_for
from hemobench.acquisition.protocol.prescribing import Prescriber
from hemobench.acquisition.protocol.runner import Outcome, Runner, check_operator
from hemobench.acquisition.record import LiveRecording
from hemobench.acquisition.storage.disk import DEFAULT_FLOOR_BYTES
from hemobench.acquisition.storage.sealing import Sealed
from hemobench.core.errors import HemobenchError
from hemobench.core.recording import Event
from hemobench.instruments.rig import Rig, open_bench


def run_protocol(
    protocol: str | Path | Protocol,
    out: str | Path,
    rig: str | Path | Rig | None = None,
    *,
    operator: Operator | None = None,
    subject: Mapping[str, Any] | None = None,
    after: Paths = (),
    from_step: str | int | None = None,
    seed: int = 0,
    speed: float | None = None,
    force: bool = False,
    min_free_mb: float = DEFAULT_FLOOR_BYTES / 1e6,
    on_start: Callable[[LiveRecording], None] = lambda recording: None,
) -> tuple[Outcome, Sealed]:
    """Run a protocol and record it. However it ends, the pump is stopped and the file is sealed.

    Args:
        protocol: A protocol, the name of a shipped one, or a .toml or .py file.
        out: The .h5 file to write.
        rig: A rig, its name or its TOML file. Default: the one that the protocol names.
        operator: Answers prompts, and can stop the pump. Without one, prompts are answered
            automatically, which only a simulated rig allows.
        subject: Details to add to the rig's `[subject]`, such as `id` and `weight_kg`.
        after: Earlier recordings of the subject, whose doses count against the protocol's limits.
            The subject's recent doses count in any case.
        from_step: Go on from this step of an earlier run, with no dose repeated. Default: run every
            step.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.
        speed: A multiple of real time, for a simulated rig only; `math.inf` does not wait at all.
            Default: real time.
        force: Replace a file that exists.
        min_free_mb: Recording stops when the disk has fewer megabytes free than this.
        on_start: Called with the `LiveRecording` as the first sample is taken.

    Returns:
        How the protocol ended, and the sealed file.

    Example:
        import hemobench as hb
        from hemobench.protocols import Measure, Protocol, Stage
        protocol = Protocol(steps=[Stage("Rest"), Measure("2 s")])
        outcome, sealed = hb.run_protocol(protocol, "rest.h5", "sim-mouse", speed=100)
        print(outcome.state, sealed.path)
    """
    protocol = protocol if isinstance(protocol, Protocol) else load_protocol(protocol)
    rig, operator = rig_for(protocol, rig, subject), operator or Unattended()
    check_operator(operator, rig)
    clock = clock_for(rig, speed)
    history = history_for_run(protocol, rig, after, Path(out), goes_on=from_step is not None)
    rig = history.rig
    lay_out(protocol, rig, history.count, from_step)
    check_destination(Path(out), force=force)
    with stop_signals() as stop, open_bench(rig, clock, seed=seed) as opened:
        for name in Prescriber(protocol, rig).pumped:
            # A pump that cannot be reached is found before there is a file.
            pump = opened.lines[name].pump.make(clock)
            try:
                pump.identify()
            finally:
                pump.close()
        with Engine(opened.bench) as engine:
            if stop:
                raise HemobenchError(f"Stopped by {stop.cause} before recording began.")
            operator = _Interruptible(operator, stop)
            runner = Runner(protocol, opened, engine, operator, history, from_step)
            on_start(runner.start_recording(out, force=force, floor_bytes=round(min_free_mb * 1e6)))
            outcome = runner.run()
            return outcome, engine.stop_recording(str(outcome))


@dataclass(frozen=True)
class _Interruptible:
    operator: Operator
    stop: StopRequest

    def show(self, status: Status, controls: Controls) -> None:
        if self.stop:
            controls.abort(self.stop.cause)
        self.operator.show(status, controls)

    def tell(self, event: Event) -> None:
        self.operator.tell(event)
