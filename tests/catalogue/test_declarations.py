"""What each kind in the catalogue declares holds together."""

import pkgutil
from dataclasses import fields, is_dataclass
from typing import get_args, get_type_hints

import pytest

from hemobench.analysis.catalogue import kinds
from hemobench.core import quantity
from hemobench.core.quantity import Unit, landmarks_of, quantities_of

each_kind = pytest.mark.parametrize("kind", kinds().values(), ids=list(kinds()))


def records_in(hint):
    """The dataclasses in a type, however deeply they are nested."""
    if is_dataclass(hint):
        yield hint
    for inner in get_type_hints(hint).values() if is_dataclass(hint) else get_args(hint):
        yield from records_in(inner)


def records_of(kind):
    beat = pkgutil.resolve_name(kind.beat) if isinstance(kind.beat, str) else kind.beat
    records = [*records_in(kind.summary_type), *records_in(beat)]
    assert records
    return records


def holds_numbers(hint):
    return hint in (int, float) or any(map(holds_numbers, get_args(hint)))


def suffix_of(unit):
    return (unit.stored or unit).suffix


@each_kind
def test_a_kind_passes_the_check_that_an_added_one_must(kind):
    kind.check()
    assert kinds()[kind.name] is kind
    assert {kind.stands_in_for, *kind.built_from} - {""} <= set(kinds())


@each_kind
def test_every_number_is_a_quantity_or_a_landmark(kind):
    undeclared = [
        f"{record.__name__}.{field.name}"
        for record in records_of(kind)
        for field in fields(record)
        if holds_numbers(get_type_hints(record)[field.name])
        and field.name not in {*quantities_of(record), *landmarks_of(record)}
    ]
    assert undeclared == []


@each_kind
def test_a_key_ends_in_the_unit_that_it_is_stored_in(kind):
    known = [suffix_of(unit) for unit in vars(quantity).values() if isinstance(unit, Unit)]
    for record in records_of(kind):
        for key, declared in quantities_of(record).items():
            if not holds_numbers(get_type_hints(record)[key]):
                continue
            own = suffix_of(declared.unit)
            # The longest, or "peak_m_s" would pass for seconds.
            endings = [suffix for suffix in ("", own, *known) if key.endswith(suffix)]
            assert max(endings, key=len) == own, f"{record.__name__}.{key}"
        for key in landmarks_of(record):
            assert key.endswith("_s"), f"{record.__name__}.{key}"


@each_kind
def test_a_kind_that_runs_unasked_has_something_to_show(kind):
    shown = [key for key, each in kind.quantities.items() if each.headline or each.reported]
    assert shown or kind.rate_rank is not None or kind.runs == "on request"
    assert set(shown) <= set(kind.number_keys)
