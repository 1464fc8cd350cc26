"""One kind of analysis on one file, as `analyse`, `Analysis` and `batch` all do it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hemobench.analysis.inputs import EcgChannel, IntervalsColumn
from hemobench.analysis.kind import Kind, Measured, Task
from hemobench.core.errors import InputError
from hemobench.core.flags import Flag, Option, group_from, options_of
from hemobench.core.rows import RowChoice

if TYPE_CHECKING:
    from hemobench.core.recording import Recording


def _reading(help: str, metavar: str | None = None) -> Flag:
    return Flag(help, metavar, "Reading the file")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file may leave open."""

    rate_hz: Annotated[float | None, _reading("Sample rate, for a table without one.")] = None
    time_column: Annotated[str | None, _reading("A table's column of times.", "COLUMN")] = None
    time_unit: Annotated[str | None, _reading("Its unit: s, ms, us, ns, min, h or d.", "UNIT")] = (
        None
    )
    decimal: Annotated[str | None, _reading("The decimal mark: point or comma.", "MARK")] = None
    encoding: Annotated[str | None, _reading("A code page, such as cp1250.", "NAME")] = None
    sheet: Annotated[str | None, _reading("A workbook's sheet.", "NAME")] = None
    variable: Annotated[str | None, _reading("A MATLAB file's signals.", "NAME,...")] = None
    axes: Annotated[Path | None, _reading("A picture's scale.", "FILE")] = None
    tick_m_s: Annotated[
        float | None, _reading("Or the smallest step between its velocity ticks.", "M/S")
    ] = None
    tick_s: Annotated[float | None, _reading("With that between its time ticks.", "S")] = None
    edits: Annotated[bool, _reading("Apply the edits made in replay.")] = True
    derive: Annotated[
        list[str] | None, _reading("Add a channel, as 'slope=derivative(abp)'. Repeatable.", "A=B")
    ] = None

    def open(
        self, path: Path, species: str | None = None, intervals: str | None = None
    ) -> "Recording":
        from hemobench.acquisition.formats import open_recording
        from hemobench.analysis import derived

        hints, expressions = asdict(self), self._expressions()
        del hints["derive"]
        recording = open_recording(path, **hints, intervals=intervals)
        if not expressions:
            return recording
        try:
            return derived.derive_channels(recording, expressions, species)
        except InputError as error:
            recording.close()
            raise InputError(f"{path}: {error}") from error

    def _expressions(self) -> dict[str, str]:
        expressions = {}
        for given in self.derive or ():
            name, sign, expression = (part.strip() for part in given.partition("="))
            if not (name and sign):
                raise InputError(f"--derive takes NAME=EXPRESSION, and '{given}' has no name.")
            if name in expressions:
                raise InputError(f"--derive names '{name}' twice.")
            expressions[name] = expression
        return expressions


@dataclass(frozen=True, kw_only=True)
class SpanOptions:
    """The part of a recording to use."""

    start: Annotated[float | None, _reading("Start, in seconds.")] = None
    end: Annotated[float | None, _reading("End, in seconds.")] = None

    def refuse_with(self, rows: RowChoice) -> None:
        if rows.is_given and self != SpanOptions():
            raise InputError("Give either --start and --end, or --row, --around and --every.")

    def of(self, recording: "Recording") -> "Recording":
        if self.start is None and self.end is None:
            return recording
        if self.end is not None and not self.end > (self.start or 0):
            raise InputError(f"--end must come after {self.start or 0:g} s.")
        if self.start is not None and not self.start < recording.duration_s:
            raise InputError(f"--start lies past the end, at {recording.duration_s:g} s.")
        return recording.between(self.start, self.end)


def all_options(kind: Kind[Any]) -> dict[str, Option]:
    """Those that say how to measure a file: the kind's own, how to read it, and which part."""
    return options_of(kind.options) | options_of(ReadOptions) | options_of(SpanOptions)


def open_for(kind: Kind[Any], path: Path, values: Mapping[str, Any]) -> "Recording":
    """As the options say. `--intervals` makes it a table with a row for each beat."""
    from hemobench.acquisition.format_table import named_format

    try:
        reading = group_from(ReadOptions, values)
        return reading.open(path, values.get("species"), values.get("intervals"))
    except InputError as error:
        named = named_format(path)
        may_be_list = path.is_file() and (named is None or named.is_text)
        if (
            may_be_list
            and issubclass(kind.options, IntervalsColumn)
            and not values.get("intervals")
        ):
            raise InputError(f"{error} {IntervalsColumn.HINT}") from error
        raise


@contextmanager
def measuring(
    kind: Kind[Any],
    path: Path,
    values: Mapping[str, Any],
    *,
    series: bool = False,
    opened: "Recording | None" = None,
) -> Iterator[Measured]:
    """The files stay open meanwhile, for a figure. `opened` saves reading `path` again."""
    options, span = group_from(kind.options, values), group_from(SpanOptions, values)
    options.check()
    with ExitStack() as stack:

        def open_other(other: Path) -> "Recording":
            return stack.enter_context(open_for(kind, other, values))

        recording = opened or open_other(path)
        if kind.in_files and any(values.get(name) for name in kind.in_files.options):
            first, *others = kind.in_files.options
            sites = {first: recording} | {n: open_other(values[n]) for n in others if values.get(n)}
            yield kind.in_files.measure(options, {n: span.of(r) for n, r in sites.items()}, series)
        else:
            # A batch measures one open recording many times, and each time has its own notes.
            part = replace(span.of(recording), warnings=[])
            task = partial(Task, part, options=options, series=series, open_other=open_other)
            yield _measure(kind, options, recording, part, task)


def _measure(
    kind: Kind[Any], options: Any, whole: "Recording", part: "Recording", task_with: Any
) -> Measured:
    from hemobench.analysis.stages import pooled_stage_notes
    from hemobench.core.probe import Probe
    from hemobench.core.species import choose_species

    assumed = kind.assumed_species or "human"
    species, notes = choose_species(options.species, whole.species, assumed=assumed)
    source = None if kind.chooses_its_inputs else kind.choose(options, part, species)
    ecg = options.any_ecg(part) if isinstance(options, EcgChannel) else None
    task = task_with(species=species, source=source, ecg=ecg, species_is_assumed=bool(notes))
    result = kind.analyse(task)
    notes = notes if kind.assumed_species else []
    notes += [*whole.warnings, *part.warnings, *pooled_stage_notes(part)]
    # An analysis that chose the species itself, or saw the stages, says so too.
    own = [warning for warning in result.warnings if warning not in notes]
    result = replace(result, warnings=(*dict.fromkeys(notes), *own))
    draw = partial(kind.figure, result, task) if kind.figure else None
    if isinstance(source, Probe):
        return Measured(result, draw, source.site or source.channels[0].name)
    if source is None:
        return Measured(result, draw)
    return Measured(result, draw, source.name, source.unit, species)
