"""`hemobench analyse KIND FILE...`. Each kind's command is built from the catalogue."""

import csv
import inspect
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hemobench.analysis.kind import Kind, Listing, Measured, in_unit_of
from hemobench.cli.help import PlainGroup
from hemobench.cli.options import Files, Force, Json, built_command, parameter_for
from hemobench.cli.plots import check_plot, save_plot
from hemobench.cli.printing import (
    format_value,
    print_error,
    print_json,
    print_line,
    print_table,
    print_warning,
)
from hemobench.cli.progress import progress_line
from hemobench.cli.repeats import for_each_channel
from hemobench.core.errors import InputError
from hemobench.core.flags import Option, group_from, options_of
from hemobench.core.output import check_writable, new_file, spreadsheet_text
from hemobench.core.quantity import Quantity, labelled
from hemobench.core.rows import RowChoice
from hemobench.measuring import SpanOptions, all_options, measuring, open_for

if TYPE_CHECKING:
    from hemobench.analysis.result import Result
    from hemobench.core.recording import Recording
    from hemobench.report.spans import Span

_SitesFiles = Annotated[
    list[Path] | None, typer.Argument(metavar="[FILE]...", help="Recordings with both sites.")
]


@dataclass(frozen=True)
class _Output:
    json: Json = False
    csv: Annotated[Path | None, typer.Option(help="Write a row for each beat here.")] = None
    plot: Annotated[Path | None, typer.Option(help="Draw to a PNG, PDF or SVG file.")] = None
    series: Annotated[bool, typer.Option("--series", help="Add waveforms to the JSON.")] = False
    force: Force = False

    def check(self, kind: Kind[Any], files: list[Path], others: list[Path]) -> None:
        """Refuse before the work is done, not after."""
        if len(files) > 1 and (self.csv or self.plot):
            raise InputError("--csv and --plot take one file at a time.")
        if self.plot and not kind.figure:
            raise InputError(f"The analysis '{kind.name}' has no figure. Leave out --plot.")
        for path in filter(None, (self.csv, self.plot)):
            if any(path.resolve() == source.resolve() for source in (*files, *others)):
                raise InputError(f"{path} is being analysed. Write the result to another file.")
            check_writable(path, force=self.force)
        check_plot(self.plot)

    def deliver(
        self, kind: Kind[Any], source: Path, measured: Measured, span: "Span | None"
    ) -> None:
        from hemobench.analysis.result import plain

        result = measured.result
        if self.csv:
            with new_file(self.csv, force=self.force) as partial:
                _write_rows(partial, result.beats or [result.summary])
        if self.plot and measured.draw:
            save_plot(measured.draw(), self.plot, force=self.force)
        if not self.json:
            _print_result(kind, f"{source}{_place(span)}", measured)
            return
        # As Python objects, the series and the beats of a long recording would fill the memory.
        brief = replace(result, beats=(), series=result.series if self.series else {})
        place: dict[str, Any] = {"file": str(source)} | ({"span": vars(span)} if span else {})
        print_json(place | brief.to_dict() | {"beats": map(plain, result.beats)})


def row_options(kinds: Sequence[Kind[Any]]) -> dict[str, Option]:
    """An added analysis may have had one of these names before we did, and then keeps it."""
    taken = {name for kind in kinds for name in options_of(kind.options)}
    return {name: option for name, option in options_of(RowChoice).items() if name not in taken}


def chosen_rows(kinds: Sequence[Kind[Any]], values: dict[str, Any]) -> RowChoice:
    return RowChoice(**{name: values[name] for name in row_options(kinds)})


def _analyse(kind: Kind[Any], files: list[Path] | None, **values: Any) -> None:
    """Measure each file. A bad one is named and the rest still run."""
    output, files = group_from(_Output, values), _files(kind, files or [], values)
    channels = for_each_channel(kind, values)
    for own in channels:
        group_from(kind.options, own).check()
    if len(channels) > 1 and (output.csv or output.plot):
        raise InputError("--csv and --plot take one channel at a time. `batch` takes several.")
    for name, option in all_options(kind).items():
        if option.flag.goes_with_one_file and values[name] is not None and len(files) > 1:
            raise InputError(f"--{name.replace('_', '-')} goes with one file at a time.")
    output.check(kind, files, [v for n in all_options(kind) if isinstance(v := values[n], Path)])
    rows = chosen_rows([kind], values)
    group_from(SpanOptions, values).refuse_with(rows)
    measure = _measure_rows if rows.is_given else _measure
    succeeded = [measure(kind, path, own, output) for path in files for own in channels]
    if not all(succeeded):
        raise typer.Exit(InputError.exit_code)


def _measure_rows(kind: Kind[Any], path: Path, values: dict[str, Any], output: _Output) -> bool:
    from hemobench.report.spans import warned_spans

    try:
        with ExitStack() as stack:
            with progress_line():
                recording = stack.enter_context(open_for(kind, path, values))
            spans = warned_spans(recording, chosen_rows([kind], values))
            if len(spans) > 1 and (output.csv or output.plot):
                raise InputError(
                    f"--csv and --plot take one row at a time, and there are {len(spans)}. "
                    "Choose one, or use `hemobench batch`."
                )
            succeeded = []
            for span, warnings in spans.items():
                # The list must stay the same one, since the reader adds any damage that it meets.
                recording.warnings.extend(warnings)
                succeeded.append(_measure(kind, path, values, output, span, recording))
                recording.warnings[:] = [w for w in recording.warnings if w not in warnings]
            return all(succeeded)
    except InputError as error:
        _print_fault(path, None, error)
        return False


def _measure(
    kind: Kind[Any],
    path: Path,
    values: dict[str, Any],
    output: _Output,
    span: "Span | None" = None,
    opened: "Recording | None" = None,
) -> bool:
    values = values | ({"start": span.start_s, "end": span.end_s} if span else {})
    series = output.series or output.plot is not None
    try:
        with ExitStack() as stack:
            with progress_line():
                work = measuring(kind, path, values, series=series, opened=opened)
                measured = stack.enter_context(work)
            output.deliver(kind, path, measured, span)
    except InputError as error:
        _print_fault(path, span, error)
        return False
    return True


def _print_fault(path: Path, span: "Span | None", error: InputError) -> None:
    is_placed = span is None and path.name in str(error)
    print_error(str(error) if is_placed else f"{path}{_place(span)}: {error}")


def _place(span: "Span | None") -> str:
    return f", {span.name} ({span.start_s:.1f} to {span.end_s:.1f} s)" if span else ""


def _files(kind: Kind[Any], files: list[Path], values: dict[str, Any]) -> list[Path]:
    if not kind.in_files:
        return files
    first, *others = (values[name] for name in kind.in_files.options)
    if bool(files) == bool(first) or (any(others) and not first):
        raise InputError(kind.in_files.usage)
    return files or [first]


def _print_result(kind: Kind[Any], source: str, measured: Measured) -> None:
    result: Result[Any, Any] = measured.result
    left_out, listings = kind.listings(result) if kind.listings else ([], [])
    rows = []
    for label, declared, value in labelled(result.summary, left_out=left_out):
        quantity = in_unit_of(declared, measured.source_unit, measured.species)
        rows.append((label, _text(quantity, value), quantity.unit.symbol))
    of = f" of {measured.source_name}" if measured.source_name else ""
    print_table(["Measure", "Value", "Unit"], rows, f"{source}: {kind.name}{of}", right=[1])
    if result.beats:
        print_line(f"{len(result.accepted_beats)} of {len(result.beats)} beats accepted.")
    for warning in result.warnings:
        print_warning(warning)
    for listing in listings:
        _print_listing(listing, measured)


def _print_listing(listing: Listing, measured: Measured) -> None:
    declared = [Quantity(each) if isinstance(each, str) else each for each in listing.headings]
    columns = [in_unit_of(each, measured.source_unit, measured.species) for each in declared]
    rows = [[_text(*cell) for cell in zip(columns, row, strict=True)] for row in listing.rows]
    right = [n for n, each in enumerate(listing.headings) if not isinstance(each, str)]
    print_table([column.axis for column in columns], rows, listing.title, right=right)


def _text(quantity: Quantity, value: Any) -> str:
    if isinstance(value, tuple):
        return " to ".join(_text(quantity, end) for end in value)
    return quantity.unit.digits(value) if isinstance(value, float) else format_value(value)


def _write_rows(path: Path, records: Sequence[Any]) -> None:
    from hemobench.analysis.result import flatten, plain

    keys = dict.fromkeys(key for record in records for key in flatten(plain(record)))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(keys))
        writer.writeheader()
        for record in records:
            row = flatten(plain(record))
            writer.writerow(
                {k: spreadsheet_text(v) if isinstance(v, str) else v for k, v in row.items()}
            )


def _build(kind: Kind[Any]) -> Any:
    files = inspect.Parameter("files", inspect.Parameter.KEYWORD_ONLY, annotation=Files)
    if kind.in_files:
        files = files.replace(annotation=_SitesFiles, default=None)
    parameters = [
        files,
        *map(parameter_for, all_options(kind).values()),
        *map(parameter_for, row_options([kind]).values()),
        *inspect.signature(_Output).parameters.values(),
    ]
    built = built_command(
        kind.name, kind.description, parameters, lambda **values: _analyse(kind, **values)
    )
    built.rich_help_panel = kind.group
    return built


class KindCommands(PlainGroup):
    """Builds a command only when it is asked for."""

    def list_commands(self, ctx: Any) -> list[str]:
        from hemobench.analysis.catalogue import kinds

        return list(kinds())

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from hemobench.analysis.catalogue import find_kind

        return _build(find_kind(cmd_name))


command = typer.Typer(cls=KindCommands, no_args_is_help=True, help="Measure one or more files.")
