"""The public surface as text: each entry is a name, and the items that it offers."""

import dataclasses
import inspect
import re
import textwrap
from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

from matplotlib.figure import Figure
from pydantic import BaseModel

import hemobench

MODULES = ("", ".analyses", ".drivers", ".figures", ".protocols", ".rigs")
# Members and arguments of public classes that only our own modules use.
_INTERNAL = set(
    """
    AnyChannel.chosen_channel Ask.parse Ask.takes_number Beat.ecg_gain Beat.lead Beat.repolarisation
    Bins.index BiometryModel.terms Controls.abort_cause Controls.commands
    Controls.cut_maintenance Controls.cut_test_drugs Controls.maintenance_commands Guard.stops
    Protocol.maintenance_drugs OpenBench.lines Rig.pumps StopInfusion.drug
    DopplerChannels.aimed_probe DopplerChannels.chosen_probe DopplerChannels.flagged_probe
    DopplerChannels.in_unit DopplerChannels.picture DopplerChannels.placed_picture
    DopplerChannels.with_beam DopplerSettings.filled_in DopplerSettings.frame_for
    DopplerSettings.wall_for DualBeamCalibration.check_settings DualBeamCalibration.warnings
    EcgChannel.any_ecg EcgChannel.chosen_ecg Flag.goes_with_one_file Input.fits Input.hears
    Kind.assumed_species Kind.beat_number_keys Kind.beat_quantities Kind.built_from Kind.choose
    Kind.chooses_its_inputs Kind.combine Kind.glance Kind.has_own_heart Kind.hides Kind.in_files
    Kind.is_added Kind.is_detail Kind.is_last_resort Kind.is_sure_without_beats Kind.landmarks
    Kind.least_span_s Kind.listings Kind.live_span_s Kind.needs Kind.needs_true_angle
    Kind.number_keys Kind.parts Kind.pool Kind.quantities Kind.rate_rank Kind.report_table
    Kind.sketch Kind.stands_in_for Kind.suits Kind.summary_type Kind.title Kind.trend Ladder.rungs
    Landmark.charted Landmark.movable OpenBench.bench OpenBench.line PapSettings.formula_name
    PressureChannel.chosen_pressure Prompt.answered Prompt.automatic Prompt.value Proportion.of
    Protocol.listed_steps Protocol.source Protocol.walk Quantity.axis Quantity.brief
    Quantity.doubted_by Quantity.order Quantity.text Recording.earlier_events
    Recording.is_sound_file Recording.moves_of Recording.visits_of Recording.whole_duration_s
    Rig.channels Rig.devices Rig.has_real_device Rig.physiology Rig.probes Rig.tables
    Signal.timebase Species.has_small_heart Stage.arteries Stage.readings StageSettings.species_of
    Subject.flow Task.open_other Task.result_of Task.shared Task.source Task.species_is_assumed
    Task.stated_species UmbilicalArtery.check_site Unit.at_a_glance Unit.digits Unit.glance_decimals
    Unit.number Unit.saved Unit.small Unit.stored Unit.suffix Until.condition describe key
    Controls.halting Prompt.number SystemClock.zero_s
    """.split()  # noqa: SIM905
)
# Users get these from a function, so their fields are kept but not their constructors.
_ONLY_RETURNED = {
    "Beat",
    "Ejection",
    "OpenBench",
    "Plan",
    "PlannedDose",
    "PlannedStep",
    "Rig",
    "Task",
    "Window",
}
_SPECIAL_METHODS = ("__enter__", "__len__", "__iter__", "__getitem__")
# Imported by the product for type checkers only.
_LATE_NAMES = {name: getattr(hemobench, name) for name in hemobench.__all__} | {
    "Axes": object,
    "DataFrame": object,
    "Figure": Figure,
    "Finding": object,
    "Role": str,
    "Row": dict,
    "Survey": object,
}
_PLAIN = (type(None), bool, int, float, str)


def to_text(surface):
    wrapper = textwrap.TextWrapper(
        100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return "".join(
        wrapper.fill(" ".join([f"{name}:", *items])) + "\n"
        for name, items in sorted(surface.items())
    )


def from_text(text):
    entries = (line.partition(":") for line in text.replace("\n    ", " ").splitlines())
    return {name: items.split() for name, _, items in entries}


def facts(surface):
    """A name counts apart from its default, so that giving it one is an addition."""
    items = [f"{name}: {item}" for name, each in surface.items() for item in each]
    return {*surface, *items, *(item.partition("=")[0] for item in items)}


def _public():
    modules = (import_module(f"hemobench{name}") for name in MODULES)
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def python_names():
    surface = {}
    for name, thing in _public().items():
        surface |= _described(name, thing)
    return surface


def internal_types():
    """For each of our types that is not public, where a public signature or field names it."""
    public, found = _public(), {}
    for name, thing in public.items():
        places = {name: thing} if inspect.isclass(thing) or inspect.isfunction(thing) else {}
        if inspect.isclass(thing) and not get_origin(thing):
            members = {"__init__": thing.__init__} | dict(_members(thing))
            functions = {key: getattr(each, "fget", each) for key, each in members.items()}
            places |= {f"{name}.{k}": f for k, f in functions.items() if inspect.isroutine(f)}
        for place, each in places.items():
            for key, hint in get_type_hints(each, localns=_LATE_NAMES).items():
                for kind in _within(hint) if _is_public(thing, key) else ():
                    is_ours = inspect.isclass(kind) and kind.__module__.startswith("hemobench.")
                    if is_ours and kind not in public.values():
                        found.setdefault(kind.__name__, []).append(f"{place}: {key}")
    return found


def _is_public(kind, key):
    names = {key, *(f"{owner.__name__}.{key}" for owner in getattr(kind, "__mro__", ()))}
    return key in _SPECIAL_METHODS or not (key.startswith(("_", "model_")) or names & _INTERNAL)


def _owners(kind):
    return [owner for owner in reversed(kind.__mro__) if owner.__module__.startswith("hemobench.")]


def _members(kind):
    keys = dict.fromkeys(key for owner in _owners(kind) for key in vars(owner))
    return [(key, getattr(kind, key, None)) for key in keys if _is_public(kind, key)]


def _described(name, thing):
    if get_origin(thing) or not callable(thing):
        return {name: []}
    if not inspect.isclass(thing):
        return {name: _parameters(thing)}
    fields = _fields(thing)
    items = [item for item in fields if _is_public(thing, re.search(r"[^\W\d]\w*", item)[0])]
    bases = (owner.__name__ for owner in _owners(thing)[:-1])
    surface = {name: items + [f"is-a-{base}" for base in bases if base.endswith("Error")]}
    for key, member in _members(thing):
        if isinstance(member, property):
            surface[name].append(f".{key}")
        elif inspect.isfunction(member) or inspect.ismethod(member):
            surface[f"{name}.{key}"] = _parameters(member)
    return surface


def _fields(kind):
    if issubclass(kind, BaseModel):
        return model_keys(kind)
    if dataclasses.is_dataclass(kind):
        is_made = kind.__name__ not in _ONLY_RETURNED
        others = [f".{f.name}" for f in dataclasses.fields(kind) if not (f.init and is_made)]
        return _parameters(kind) + others if is_made else others
    attributes = list(inspect.get_annotations(kind))
    if "__init__" not in vars(kind) or getattr(kind, "_is_protocol", False):
        return [f".{name}" for name in attributes]
    attributes += re.findall(r"self\.(\w+)(?:: [^=]+)? = ", inspect.getsource(kind.__init__))
    return _parameters(kind) + [f".{name}" for name in dict.fromkeys(attributes)]


def _parameters(function):
    """Those that may be given by position are numbered."""
    parameters = inspect.signature(function).parameters.values()
    items = []
    for place, each in enumerate((p for p in parameters if p.name != "self"), 1):
        before = {each.KEYWORD_ONLY: "", each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}
        if not each.name.startswith("_"):
            name = before.get(each.kind, f"{place}.") + each.name
            items.append(name + _default(each.default, each.default is each.empty))
            items += _choices(each.name, each.annotation)
    return items


def _default(value, is_required):
    if is_required:
        return ""
    return f"={value!r}".replace(" ", "_") if isinstance(value, _PLAIN) else "=..."


def _within(annotation):
    yield annotation
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    for part in () if get_origin(annotation) is Literal else parts:
        yield from _within(part)


def _choices(name, annotation):
    literals = (part for part in _within(annotation) if get_origin(part) is Literal)
    choices = (choice for part in literals for choice in get_args(part))
    return list(dict.fromkeys(f"{name}[{choice}]".replace(" ", "_") for choice in choices))


def model_keys(model):
    return [
        item
        for name, field in model.model_fields.items()
        for item in (
            (field.alias or name) + _default(field.default, field.is_required()),
            *_choices(field.alias or name, field.annotation),
        )
    ]


def tables(name, model):
    """A TOML table's keys, and those of the tables inside it."""
    surface = {name: model_keys(model)}
    for key, field in model.model_fields.items():
        for part in _within(field.annotation):
            if not get_origin(part) and inspect.isclass(part) and issubclass(part, BaseModel):
                surface |= tables(f"{name}.{field.alias or key}", part)
    return surface


def commands(name, command):
    if hasattr(command, "commands"):
        surface = {name: _flags(command)}
        for word in command.list_commands(None):
            if word == "analyze":
                surface[f"{name} {word}"] = []
            else:
                surface |= commands(f"{name} {word}", command.get_command(None, word))
        return surface
    return {name: _flags(command)}


def _flags(command):
    declared = inspect.signature(command.callback).parameters if command.params else {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    items = [f"argument-{n}{'?' * (not a.required)}" for n, a in enumerate(arguments, 1)]
    for each in command.params:
        if each.param_type_name == "option":
            is_unset = each.default is None or each.default is False
            default = "!" if each.required else "" if is_unset else _default(each.default, False)
            items += [flag + default for flag in each.opts] + each.secondary_opts
            items += _choices(each.opts[0], declared[each.name].annotation)
    return items


def json_keys(name, value, opaque=()):
    """The keys of an object and of those inside it. `opaque` ones are keyed by the user's data."""
    surface = {}
    if isinstance(value, dict):
        surface[name] = list(value)
    inner = value.items() if isinstance(value, dict) else ()
    parts = [(f"{name}.{key}", item) for key, item in inner if key not in opaque]
    for part, item in [(name, item) for item in value] if isinstance(value, list) else parts:
        for place, keys in json_keys(part, item, opaque).items():
            surface[place] = list(dict.fromkeys([*surface.get(place, ()), *keys]))
    return surface
