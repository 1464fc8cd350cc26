"""Plain MATLAB variables as channels. AcqKnowledge's export and FieldTrip's are such files."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import join_blocks, unique_names
from hemobench.acquisition.formats.hints import Hints
from hemobench.acquisition.formats.matlab.arrays import Value
from hemobench.acquisition.formats.matlab.timing import (
    Times,
    could_be_times,
    is_time,
    stated_rate_hz,
    times_for,
    timing_of,
)
from hemobench.acquisition.formats.matlab.variables import (
    Array,
    arrays_in,
    called,
    listed,
    plain,
    refuse_trials,
    unread_text,
)
from hemobench.acquisition.formats.text import headings
from hemobench.acquisition.formats.text.times import Timing
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording

_LABELS = r"(ch(an(nel)?)?|sig(nal)?|col(umn)?)?(labels?|names?|titles?)|channels"
_UNITS = r"(ch(an(nel)?)?|sig(nal)?|data|y)?units?"
_SAMPLES = r"wave(form)?|data|values?|signal|samples|trace|y"
# A list of beats or of settings is at least this many times shorter than the signal beside it.
_MUCH_SHORTER = 20
# A shorter vector of times is more likely to list events, one for each channel.
_FEWEST_TIMES = 20
_SAME_DURATION = 0.01


def read(variables: Mapping[str, Value], hints: Hints) -> Recording:
    warnings: list[str] = []
    arrays, unread = arrays_in(variables)
    column = hints.time_column or ""
    vectors = [array for array in arrays if is_time(array, hints)]
    taken = set(vectors)
    if column and not column.isdecimal():
        vectors = called(column, [array for array in arrays if array.width == 1], unread)
        taken.update(vectors)
    timed = {vector.length for vector in vectors}
    signals = [
        replace(
            array,
            is_wide=array.width > _FEWEST_TIMES
            and array.width in timed
            and array.length not in timed,
        )
        for array in arrays
        if array not in taken
    ]
    chosen = _chosen(signals, vectors, unread, hints, warnings)
    limits.check_limit(sum(array.width for array in chosen), limits.MAX_CHANNELS, "channels")
    times = {array: _times(array, chosen, vectors, hints, warnings) for array in chosen}

    timings: dict[object, Timing] = {}
    channels = []
    neighbours = Counter(id(array.scopes[0]) for array in chosen)
    for array in chosen:
        key = times[array] or array
        if key not in timings:
            timings[key] = timing_of(array, times[array], hints, warnings)
        described = _described(array, neighbours[id(array.scopes[0])] == 1, warnings)
        channels += [
            (name, unit, array.samples(k), timings[key])
            for k, (name, unit) in enumerate(described)
            if Times(array, k) not in times.values()
        ]
    origin_s = min(timing.start_s for timing in timings.values())
    names = unique_names([name for name, *_ in channels])
    joined, gaps = join_blocks(
        [piece]
        for name, (_, unit, samples, timing) in zip(names, channels, strict=True)
        for piece in timing.starting_at(timing.start_s - origin_s).pieces(samples, name, unit)
    )
    metadata = {"first_time_s": origin_s} if any(times.values()) else {}
    return Recording(joined, (), gaps, format="MATLAB", metadata=metadata, warnings=warnings)


def _chosen(
    signals: list[Array],
    vectors: list[Array],
    unread: Mapping[str, str],
    hints: Hints,
    warnings: list[str],
) -> list[Array]:
    if not signals:
        raise InputError(f"It holds no signal. {unread_text(unread) if unread else ''}".strip())
    if hints.variable is None:
        if outer := {path: what for path, what in unread.items() if path.isidentifier()}:
            warnings.append(unread_text(outer))
        return _main(signals, vectors, hints, warnings)
    each = (called(name, signals, unread) for name in hints.variable.split(","))
    chosen = list(dict.fromkeys(a for one in each for a in _main(one, vectors, hints, warnings)))
    if len({array.length for array in chosen}) > 1 and not _together(chosen, vectors, hints):
        raise InputError(
            f"{listed(chosen)} differ in length, and have no rates or times of their own. "
            "Give --variable those of one length."
        )
    longest = max(signals, key=lambda array: array.length)
    rate_hz = None if hints.rate_hz else _source(longest, vectors, hints)
    for array in chosen if isinstance(rate_hz, float) else ():
        is_beside = array.scopes[0] is longest.scopes[0] and array.length < longest.length
        if is_beside and not array.cell and _source(array, vectors, hints) == rate_hz:
            warnings.append(
                f"The stated {rate_hz:.7g} Hz may be that of '{longest.path}' alone, which is "
                f"longer. If '{array.path}' has another rate, give --rate-hz."
            )
    return chosen


def _main(
    signals: list[Array], vectors: list[Array], hints: Hints, warnings: list[str]
) -> list[Array]:
    """The longest, and any at a rate of its own that lasts as long. The rest must be far less."""
    if len(signals) > limits.MAX_CHANNELS:
        raise InputError(
            f"It has {len(signals)} arrays: {listed(signals)}. Choose with --variable."
        )
    longest = max(signals, key=lambda array: array.length)
    lasts_s = cache(lambda array: _duration_s(array, vectors, hints))
    main = [
        array
        for array in signals
        if array.length == longest.length
        or (
            _source(array, vectors, hints) not in (None, _source(longest, vectors, hints))
            and math.isclose(lasts_s(array), lasts_s(longest), rel_tol=_SAME_DURATION)
        )
    ]
    rest = [array for array in signals if array not in main]
    if any(array.length * _MUCH_SHORTER > longest.length for array in rest):
        raise InputError(
            f"It has arrays of different lengths: {listed(signals)}. Choose with --variable, "
            f"such as --variable '{longest.path}'."
        )
    refuse_trials(main)
    if rest:
        warnings.append(f"Left out what is much shorter: {listed(rest)}. --variable chooses.")
    return main


def _source(array: Array, vectors: Sequence[Array], hints: Hints) -> Times | float | None:
    """What the file times it by."""
    with suppress(InputError):
        return times_for(array, vectors) or stated_rate_hz(array, hints, [])
    return None


def _duration_s(array: Array, vectors: Sequence[Array], hints: Hints) -> float:
    with suppress(InputError):
        own = Hints(time_unit=hints.time_unit)
        timing = timing_of(array, times_for(array, vectors), own, [])
        return timing.end_s - timing.start_s
    return math.nan


def _together(arrays: Sequence[Array], vectors: Sequence[Array], hints: Hints) -> bool:
    """Whether no one rate would have to serve two lengths. Own structures may repeat a rate."""
    lengths: dict[object, set[int]] = {}
    for array in arrays:
        source = _source(array, vectors, hints)
        key = source and (source, id(array.scopes[0]))
        lengths.setdefault(key, set()).add(array.length)
    return None not in lengths and all(len(each) == 1 for each in lengths.values())


def _times(
    array: Array, chosen: list[Array], vectors: list[Array], hints: Hints, warnings: list[str]
) -> Times | None:
    alike = [other for other in chosen if other.length == array.length]
    matrix = array if array.width > 1 else next((a for a in alike if a.width > 1), array)
    if (column := hints.time_column or "").isdecimal():
        if not 1 <= int(column) <= matrix.width or matrix.width == 1:
            raise InputError(f"'{matrix.path}' has no column {column} for --time-column.")
        return _column_of_times(matrix, int(column) - 1)
    if column:
        if named := [vector for vector in vectors if vector.length == array.length]:
            return times_for(array, named) or Times(named[0])
        raise InputError(f"--time-column gives {listed(vectors)}, unlike {listed([array])}.")
    if found := times_for(array, vectors):
        return found
    labels = [headings.split_heading(label)[0] for label in matrix.texts_beside(_LABELS)]
    for k, label in enumerate(labels if matrix.width > 1 else ()):
        if headings.is_time(label) and Times(matrix, k).step > 0:
            return _column_of_times(matrix, k)
    # With no name to go by, a first column that rises evenly can only be the time.
    if matrix.width > 1 and not labels and could_be_times(Times(matrix), hints):
        warnings.append(f"Took the first column of '{matrix.path}', which rises evenly, as time.")
        return _column_of_times(matrix, 0)
    return None


def _column_of_times(matrix: Array, index: int) -> Times:
    labels = matrix.texts_beside(_LABELS) or [""] * matrix.width
    units = matrix.texts_beside(_UNITS) or [""] * matrix.width
    unit = headings.names_and_units(labels, units)[index][1]
    return Times(matrix, index, unit if headings.time_unit(unit) else "")


def _described(array: Array, is_alone: bool, warnings: list[str]) -> Iterator[tuple[str, str]]:
    """Each channel's name and unit. A text beside several vectors may belong to any of them."""
    is_own = is_alone or array.width > 1
    units = array.texts_beside(_UNITS) if is_own else []
    own = re.escape(plain(array.field))
    units = array.texts_beside(f"{own}units?|units?{own}") or units
    factors = [n for n in array.scopes[0] if re.fullmatch(r"scale|scaling|gain", plain(n))]
    if factors and array.matrix.is_integer:
        warnings.append(f"'{array.path}' holds counts. '{factors[0]}' was not applied to them.")
        units = ["counts"] * array.width
    holder = array.path.split(".")[-2:-1]
    is_generic = is_alone and holder and re.fullmatch(_SAMPLES, plain(array.field))
    name = holder[0] if is_generic else array.path
    # Beside a lone vector, "name" is as likely to be the animal's.
    labels = array.texts_beside(_LABELS) if array.width > 1 or is_generic else []
    numbered = [f"{name}_{k + 1}" for k in range(array.width)] if array.width > 1 else [name]
    if labels and not units:
        yield from headings.names_and_units(labels, [""] * array.width)
        return
    for k, fallback in enumerate(numbered):
        unit = units[k] if units else headings.names_and_units([array.field], [""])[0][1]
        yield (labels[k] if labels else "") or fallback, unit
