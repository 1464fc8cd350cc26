"""Turning a rig into a bench: twins served, drivers made, and nothing opened yet."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from hemobench.core.clock import Clock
from hemobench.core.errors import InputError, suggest
from hemobench.instruments.bench import Bench, BenchDevice
from hemobench.instruments.driver import DeviceSettings, SignalSource, TwinWorld
from hemobench.instruments.frontends.frontend import Scene
from hemobench.instruments.rig.infusion_line import InfusionLine, serve_line
from hemobench.instruments.rig.loading import PUMP, Rig, RigDevice
from hemobench.instruments.subject import Subject
from hemobench.instruments.subject.vessels import usual_sites

# For a device whose settings name no rate.
_USUAL_RATE_HZ = 48000.0


@dataclass(frozen=True)
class OpenBench:
    """`settings` are those with which each device, or its twin, is reached.

    `bench`, `lines` and `line` are internal.
    """

    bench: Bench
    settings: Mapping[str, DeviceSettings]
    _scene: Scene | None
    rig: Rig
    lines: Mapping[str, InfusionLine]
    """The pumps, by their names. Nothing opens one until it is used."""

    @property
    def line(self) -> InfusionLine | None:
        """That of `[pump]`."""
        return self.lines.get(PUMP)

    @property
    def subject(self) -> Subject | None:
        """The simulated subject, or None if no device is a twin."""
        return self._scene.subject if self._scene else None

    def apply_pressure(self, transducer: str, mmhg: float | None) -> None:
        """From now on, holds a simulated transducer at a pressure. None ends that.

        Any other channel that can be calibrated is held likewise, at a value in its own unit.
        """
        stopcocks = self._scene.applied if self._scene else {}
        if transducer not in stopcocks:
            hint = suggest(transducer, stopcocks)
            raise InputError(f"There is no simulated transducer '{transducer}'. {hint}")
        stopcocks[transducer](mmhg, self.bench.clock.now_s())


@contextmanager
def open_bench(
    rig: Rig, clock: Clock, *, seed: int = 0, external: bool = False
) -> Iterator[OpenBench]:
    """Make the rig's drivers, and serve its twins until the `with` block ends.

    Args:
        rig: A rig from `load_rig`.
        clock: `SystemClock()` for real time, or a `VirtualClock()` if every device is a twin.
        seed: Chooses a simulation's random numbers. The same seed gives the same signals.
        external: Let other programs use the twins.

    Returns:
        A context manager that gives the open bench, with its simulated `subject`.

    Example:
        import hemobench as hb
        from hemobench.rigs import VirtualClock, open_bench
        with open_bench(hb.load_rig("sim-dog"), VirtualClock()) as opened:
            print(opened.subject.beats(0, 2)[0].pulmonary.systolic_mmhg)
    """
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    scene = make_scene(rig, seed)

    def on_probe_moved(probe: str, site: str) -> None:
        if scene and probe in scene.sites:
            scene.sites[probe](site, clock.now_s())

    with ExitStack() as twins:
        subject = scene.subject if scene else None
        lines = {
            pump.name: twins.enter_context(serve_line(rig, pump, clock, subject, external))
            for pump in rig.pumps
        }
        reached: dict[str, DeviceSettings] = {}
        devices = []
        for number, device in enumerate(rig.devices):
            settings = device.settings
            if scene and settings.simulated:
                faults = [fault for fault in rig.tables.faults if fault.device == device.name]
                own_seed = seed * len(rig.devices) + number
                sources = wire(device, scene)
                for line in lines.values():
                    sources = {name: line.feeding(source) for name, source in sources.items()}
                world = TwinWorld(clock, sources, faults, own_seed, external)
                settings = twins.enter_context(device.kind.serve_twin(settings, world))
            reached[device.name] = settings
            driver = device.kind.make_driver(settings, device.inputs, clock)
            simulated, delay_s = device.settings.simulated, device.settings.delay_s
            devices.append(BenchDevice(device.name, driver, device.channels, simulated, delay_s))
        bench = Bench(
            name=rig.name,
            rig_text=rig.text,
            clock=clock,
            species=rig.species,
            devices=tuple(devices),
            probes=rig.probes,
            subject=rig.subject,
            derived=rig.tables.derived,
            seed=seed if scene else None,
            on_probe_moved=on_probe_moved,
            vessels=usual_sites(is_fetal=_is_fetal(rig)),
        )
        yield OpenBench(bench, reached, scene, rig, lines)


def _is_fetal(rig: Rig) -> bool:
    if rig.physiology:
        return rig.physiology.is_fetal
    # A lab's own profile, such as fetal-sheep.toml, has only its name to tell.
    return any(word in rig.species.name.casefold() for word in ("fetus", "fetal", "foet", "embryo"))


def make_scene(rig: Rig, seed: int) -> Scene | None:
    """The rig's simulated subject, with its scheduled changes."""
    if rig.physiology is None:
        return None
    simulation = rig.tables.simulation
    subject = Subject(
        rig.physiology,
        seed=seed,
        response_speed=simulation.response_speed,
        drug_sensitivity=simulation.drug_sensitivity,
    )
    subject.hold(simulation.interventions)
    for change in simulation.changes:
        if change.intervention:
            subject.intervene(change.intervention, change.level, change.at_s)
        else:
            subject.infuse(change.drug or "", change.dose_ug_kg_min or 0, change.at_s)
    return Scene(subject, seed)


def wire(device: RigDevice, scene: Scene) -> dict[str, SignalSource]:
    """What the twins of a device's instruments put on each of its inputs."""
    rate_hz = float(getattr(device.settings, "rate_hz", None) or _USUAL_RATE_HZ)
    sources = [
        _delayed(source, each.settings.delay_s)
        for each in device.instruments
        for source in each.settings.sources(each.name, each.unit, scene, rate_hz)
    ]
    return dict(zip(device.inputs, sources, strict=True))


def _delayed(source: SignalSource, delay_s: float) -> SignalSource:
    return (lambda times_s: source(times_s - delay_s)) if delay_s else source
