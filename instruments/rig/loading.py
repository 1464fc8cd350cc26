"""Reading a rig and checking all of it, without touching a device."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hemobench.core.clock import Clock, VirtualClock
from hemobench.core.errors import MAX_LINES, InputError, suggest
from hemobench.core.expression import parse, sources_in
from hemobench.core.settings import check, is_file, locate, parse_toml, read_toml, shipped
from hemobench.core.species import Species, load_species
from hemobench.core.subject_keys import refuse_misnamed_weight
from hemobench.instruments.bench import ChannelSpec, ProbeSpec, with_paired_angles
from hemobench.instruments.driver import DeviceKind, DeviceSettings, Fault
from hemobench.instruments.frontends.frontend import FrontEnd
from hemobench.instruments.pump.kind import PUMP_FAULTS, Pump, PumpKind, PumpSettings
from hemobench.instruments.rig.drivers import USUAL_PUMP, find_driver, find_pump
from hemobench.instruments.rig.tables import FRONT_END_TABLES, RigTables
from hemobench.instruments.subject import FLOW_SITES
from hemobench.instruments.subject.physiology import Physiology, load_physiology
from hemobench.instruments.subject.vessels import require_doppler_site

# A name becomes part of a path in the recording, and a number would read as a channel's number.
_NAME = re.compile(r"(?!\d+$)\w([\w .+()-]*[\w+)])?")
PUMP = "pump"
"""The name of the pump in `[pump]`."""


@dataclass(frozen=True)
class Instrument:
    """A front end on a device. `table` is its kind, such as "ecg"; `unit` is its inputs'."""

    table: str
    name: str
    settings: FrontEnd
    unit: str
    channels: tuple[ChannelSpec, ...]


@dataclass(frozen=True)
class RigDevice:
    name: str
    kind: DeviceKind[Any]
    settings: DeviceSettings
    instruments: tuple[Instrument, ...]

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for each in self.instruments for name in each.settings.wired_inputs)

    @property
    def channels(self) -> tuple[ChannelSpec, ...]:
        return tuple(channel for each in self.instruments for channel in each.channels)


@dataclass(frozen=True)
class RigPump:
    name: str
    kind: PumpKind[Any]
    settings: PumpSettings

    @property
    def title(self) -> str:
        return PUMP if self.name == PUMP else f"{PUMP} '{self.name}'"

    def make(self, clock: Clock) -> Pump:
        """Touches no device."""
        return self.kind.make_pump(self.settings, clock)


@dataclass(frozen=True)
class Rig:
    """A checked rig, from `load_rig`.

    `tables`, `devices`, `pumps`, `physiology`, `channels`, `probes` and `has_real_device` are
    internal. `physiology` is None when no signal is simulated.
    """

    path: Path
    text: str
    tables: RigTables
    species: Species
    devices: tuple[RigDevice, ...]
    physiology: Physiology | None
    pumps: tuple[RigPump, ...] = ()

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def subject(self) -> dict[str, Any]:
        """The `[subject]` table, with dates and times as text."""
        return self.tables.subject.model_dump(mode="json", exclude_none=True)

    @property
    def channels(self) -> tuple[ChannelSpec, ...]:
        return tuple(channel for device in self.devices for channel in device.channels)

    @property
    def probes(self) -> tuple[ProbeSpec, ...]:
        return tuple(unit.probe(name) for name, unit in self.tables.doppler.items())

    @property
    def simulated(self) -> bool:
        """Whether any device is a twin."""
        return any(self._is_twin.values())

    @property
    def real_devices(self) -> list[str]:
        """The names of those that are not twins, the pumps among them."""
        return [name for name, is_twin in self._is_twin.items() if not is_twin]

    @property
    def has_real_device(self) -> bool:
        return bool(self.real_devices)

    @property
    def _is_twin(self) -> dict[str, bool]:
        parts: list[RigDevice | RigPump] = [*self.devices, *self.pumps]
        return {each.name: each.settings.simulated for each in parts}

    def with_subject(self, details: Mapping[str, Any] | None) -> "Rig":
        """This rig with these details added to its `[subject]`. A value of None removes one."""
        refuse_misnamed_weight(details or {})
        rig = self
        for key, value in (details or {}).items():
            rig = rig.edited(["subject", key], value)
        return rig

    def edited(self, keys: Sequence[str], value: Any) -> "Rig":
        """This rig with one value set, or removed by None, and checked again. Writes no file.

        The new text keeps the comments: `rig.edited(["simulation", "response_speed"], 50)`.
        """
        from hemobench.core.toml_editing import with_value

        return parse_rig(self.path, with_value(self.text, keys, value))


@dataclass
class _Mistakes:
    path: Path
    lines: list[str] = field(default_factory=list)

    @contextmanager
    def noted(self, key: str = "") -> Iterator[None]:
        """Notes an `InputError` and goes on. Without `key`, the error says where it lies."""
        try:
            yield
        except InputError as error:
            self.lines.append(f"{self.path}: in '{key}': {error}" if key else str(error))
            if len(self.lines) > MAX_LINES:
                self.refuse()

    def refuse(self) -> None:
        if self.lines:
            raise InputError("\n".join(self.lines))


def load_rig(name_or_path: str | Path | Rig) -> Rig:
    """Read and check a rig. No device is opened.

    Args:
        name_or_path: The name of a shipped rig, or your own TOML file. A rig is returned as it is.

    Returns:
        The rig.

    Example:
        import hemobench as hb
        print(hb.load_rig("sim-dog").name)
    """
    if isinstance(name_or_path, Rig):
        return name_or_path
    path = locate("rigs", name_or_path)
    return _checked(path, *read_toml(path))


def parse_rig(path: Path, text: str) -> Rig:
    """As if the file at `path` held `text`."""
    return _checked(path, text, parse_toml(text, path))


def _with_paired_angles(tables: RigTables) -> RigTables:
    probes = with_paired_angles([unit.probe(name) for name, unit in tables.doppler.items()])
    units = {
        probe.name: tables.doppler[probe.name].model_copy(update={"angles_deg": probe.angles_deg})
        for probe in probes
    }
    return tables.model_copy(update={"doppler": units})


def _checked(path: Path, text: str, content: dict[str, Any]) -> Rig:
    """First each table alone, then how they fit together. Each round lists all its mistakes."""
    mistakes = _Mistakes(path)
    with mistakes.noted():
        tables = _with_paired_angles(check(RigTables, content, path))
    if isinstance(chosen := content.get("species"), str):
        with mistakes.noted("species"):
            species = load_species(profile_beside(path, "species", chosen))
    drivers = _drivers(content.get("devices"), mistakes)
    pumps = _pumps(content, mistakes)
    mistakes.refuse()

    if not tables.devices:
        raise InputError(f"{path} has no device. Add a [devices.NAME] table.")
    for kind, name, front_end in _front_ends(tables):
        with mistakes.noted(f"{kind}.{name}"):
            _check_name(name)
            _check_device(front_end.device, tables)
    devices = tuple(_device(name, *driver, tables, mistakes) for name, driver in drivers.items())
    with mistakes.noted():
        _check_unique(path, [*tables.devices, *(pump.name for pump in pumps)], "devices")
        _check_pumps(path, pumps)
        _check_unique(path, [name for _, name, _ in _front_ends(tables)], "instruments")
        _check_unique(path, [c.name for device in devices for c in device.channels], "channels")
    if not mistakes.lines:
        _check_derived(tables, devices, mistakes)
    twins = [device.name for device in devices if device.settings.simulated]
    for number, fault in enumerate(tables.faults, 1):
        with mistakes.noted(f"faults.{number}"):
            _check_fault(fault, tables, twins, pumps)
    physiology = None
    if twins:
        with mistakes.noted("simulation.physiology"):
            chosen = tables.simulation.physiology or species.name
            physiology = load_physiology(profile_beside(path, "physiology", chosen))
    for name, unit in tables.doppler.items():
        # A site that no subject has is among the mistakes already.
        if physiology and unit.device in twins and unit.site in FLOW_SITES:
            with mistakes.noted(f"doppler.{name}"):
                require_doppler_site(physiology, unit.site)
    mistakes.refuse()
    return Rig(path, text, tables, species, devices, physiology, pumps)


def _drivers(
    devices: object, mistakes: _Mistakes
) -> dict[str, tuple[DeviceKind[Any], DeviceSettings]]:
    """What is no table is left to `RigTables` to refuse."""
    found = {}
    for name, table in devices.items() if isinstance(devices, dict) else ():
        if not isinstance(table, dict):
            continue
        kind = None
        with mistakes.noted(f"devices.{name}"):
            _check_name(name)
            if "driver" not in table:
                raise InputError("The key 'driver' is missing. It names the kind of device.")
            kind = find_driver(str(table["driver"]))
        if kind:
            with mistakes.noted():
                found[name] = kind, check(kind.settings, table, mistakes.path, "devices", name)
    return found


def _pumps(content: dict[str, Any], mistakes: _Mistakes) -> tuple[RigPump, ...]:
    """What is no table is left to `RigTables` to refuse."""
    named = content.get("pumps")
    tables: list[tuple[tuple[str, ...], object]] = [((PUMP,), content.get(PUMP))]
    tables += [(("pumps", k), t) for k, t in named.items()] if isinstance(named, dict) else []
    found = []
    for keys, table in tables:
        if not isinstance(table, dict):
            continue
        kind, driver = None, str(table.get("driver", USUAL_PUMP)).casefold()
        with mistakes.noted(".".join(keys)):
            _check_name(keys[-1])
            kind = find_pump(driver)
        if kind:
            with mistakes.noted():
                settings = check(kind.settings, table | {"driver": driver}, mistakes.path, *keys)
                found.append(RigPump(keys[-1], kind, settings))
    return tuple(found)


def _check_pumps(path: Path, pumps: Sequence[RigPump]) -> None:
    if len({pump.settings.simulated for pump in pumps}) > 1:
        raise InputError(
            f"{path}: one pump is simulated and another is real, so a run would be neither a "
            "rehearsal nor an experiment. Give them all the same 'simulated'."
        )
    ports = [pump.settings.port.casefold() for pump in pumps if not pump.settings.simulated]
    if len(set(ports)) < len(ports):
        raise InputError(
            f"{path}: two pumps have the same port. Give each its own, so that a silent pump "
            "cannot hold up the stop of another."
        )


def _device(
    name: str,
    kind: DeviceKind[Any],
    settings: DeviceSettings,
    tables: RigTables,
    mistakes: _Mistakes,
) -> RigDevice:
    instruments: list[Instrument] = []
    users: dict[str, str] = {}
    for table_name, own_name, front_end in _front_ends(tables):
        if front_end.device != name:
            continue
        with mistakes.noted(f"{table_name}.{own_name}"):
            for wired in front_end.wired_inputs:
                if wired.casefold() in users:
                    raise InputError(f"Input '{wired}' is taken by '{users[wired.casefold()]}'.")
                users[wired.casefold()] = f"{table_name}.{own_name}"
            unit, *others = {kind.input_unit(settings, wired) for wired in front_end.wired_inputs}
            if others:
                raise InputError("Its two inputs must be of the same kind.")
            if settings.simulated:
                front_end.check_simulated()
            else:
                front_end.check_real()
            _check_own_rate(front_end, settings)
            channels = tuple(
                replace(channel, rate_hz=front_end.rate_hz)
                for channel in front_end.channels(own_name, unit)
            )
            instruments.append(Instrument(table_name, own_name, front_end, unit, channels))
    device = RigDevice(name, kind, settings, tuple(instruments))
    # An earlier mistake may have dropped an instrument, so these checks would then mislead.
    if not mistakes.lines:
        with mistakes.noted(f"devices.{name}"):
            if not instruments:
                raise InputError("Nothing is wired to it. Wire an instrument, or remove it.")
            # A driver refuses a set of inputs that its device cannot read together.
            kind.make_driver(settings, device.inputs, VirtualClock())
    return device


def _check_own_rate(front_end: FrontEnd, device: DeviceSettings) -> None:
    if front_end.rate_hz is None:
        return
    front_end.check_own_rate()
    device_hz = getattr(device, "rate_hz", None)
    if device_hz and front_end.rate_hz > device_hz:
        raise InputError(
            f"Its rate_hz is above the {device_hz:g} Hz of '{front_end.device}'. "
            "Lower it, or raise the device's."
        )


def _front_ends(tables: RigTables) -> Iterator[tuple[str, str, FrontEnd]]:
    for kind in FRONT_END_TABLES:
        for name, front_end in getattr(tables, kind).items():
            yield kind, name, front_end


def profile_beside(rig_path: Path, folder: str, name: str) -> str | Path:
    """A shipped name, or else a path that counts from the rig's own folder."""
    own = rig_path.parent / name
    return own if name.casefold() not in shipped(folder) and is_file(own) else name


def _check_name(name: str) -> None:
    if len(name) > 64 or not _NAME.fullmatch(name):
        raise InputError(
            "A name has up to 64 letters, digits, spaces and any of _ - . + ( ), "
            "and is not a bare number."
        )


def _check_derived(tables: RigTables, devices: Sequence[RigDevice], mistakes: _Mistakes) -> None:
    """Units and frequencies are checked when the bench opens, since they need the true rates."""
    names = [*(channel.name for device in devices for channel in device.channels), *tables.doppler]
    for name, expression in tables.derived.items():
        with mistakes.noted(f"derived.{name}"):
            _check_name(name)
            known = [each.casefold() for each in names]
            if name.casefold() in known:
                raise InputError("There is a channel or a probe of that name already.")
            for source in sources_in(parse(expression)):
                if source.text.strip().casefold() not in known:
                    hint = suggest(source.text, names)
                    raise InputError(f"No channel '{source.text}' comes before it. {hint}")
        names.append(name)


def _check_device(name: str, tables: RigTables) -> None:
    if name not in tables.devices:
        raise InputError(f"There is no device '{name}'. {suggest(name, tables.devices)}")


def _check_fault(
    fault: Fault, tables: RigTables, twins: list[str], pumps: Sequence[RigPump]
) -> None:
    if pump := next((each for each in pumps if each.name == fault.device), None):
        is_twin = pump.settings.simulated
        if fault.kind not in PUMP_FAULTS:
            raise InputError(f"The pump has no such fault. {suggest(fault.kind, PUMP_FAULTS)}")
    else:
        _check_device(fault.device, tables)
        is_twin = fault.device in twins
        if fault.kind == "reset":
            raise InputError("Only the pump can be given a reset.")
    if not is_twin:
        raise InputError(f"Only a twin can be given a fault, and '{fault.device}' is real.")


def _check_unique(path: Path, names: Sequence[str], what: str) -> None:
    seen = set()
    for name in names:
        if name.casefold() in seen:
            raise InputError(f"{path}: two {what} are named '{name}'. Rename one.")
        seen.add(name.casefold())
