"""The arrays of a MATLAB file by their full names, and the choice of those that are signals."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hemobench.acquisition.formats import limits
from hemobench.acquisition.formats.blocks import scaled
from hemobench.acquisition.formats.matlab.arrays import Matrix, Unread, Value
from hemobench.core.errors import InputError, suggest
from hemobench.core.signal import LazySamples

_LISTED = 20


@dataclass(frozen=True, eq=False)
class Array:
    """`path` is as in MATLAB, such as "data.trial{2}", where `field` is "trial" and `cell` "{2}".

    `scopes` are the structures that it lies in, from its own out to the file.
    """

    path: str
    field: str
    cell: str
    matrix: Matrix
    scopes: tuple[Mapping[str, Value], ...]
    is_wide: bool = False
    """Whether it has more channels than samples, which only a vector of times can show."""

    @property
    def length(self) -> int:
        return (min if self.is_wide else max)(self.matrix.rows, self.matrix.columns)

    @property
    def width(self) -> int:
        return self.matrix.values.count // self.length

    def samples(self, index: int = 0) -> LazySamples:
        matrix = self.matrix
        return scaled(matrix.column(index) if matrix.rows == self.length else matrix.row(index))

    def texts_beside(self, names: str) -> list[str]:
        """Those of a field with one of these names, if it has a text for each channel."""
        for name, value in self.scopes[0].items():
            if re.fullmatch(names, plain(name)) and len(texts := texts_of(value)) == self.width:
                return texts
        return []


def plain(name: str) -> str:
    return name.casefold().replace("_", "")


def texts_of(value: object) -> list[str]:
    if isinstance(value, list):
        return ["".join(texts_of(cell)[:1]) for cell in value if isinstance(cell, Matrix)]
    is_short = isinstance(value, Matrix) and value.values.count <= limits.MAX_HEADER_BYTES
    return value.texts() if is_short and isinstance(value, Matrix) and value.is_text else []


def number_of(value: Value) -> float | None:
    if isinstance(value, Matrix) and value.values.count == 1 and not value.is_text:
        return float(scaled(value.values).read(0, 1)[0])
    return None


def arrays_in(variables: Mapping[str, Value]) -> tuple[list[Array], dict[str, str]]:
    """Every array of several numbers, and by its path what each value is that cannot be read."""
    unread: dict[str, str] = {}

    def walk(
        value: Value, path: str, field: str, cell: str, scopes: tuple[Mapping[str, Value], ...]
    ) -> Iterator[Array]:
        if isinstance(value, Unread):
            unread[path] = value.what
        elif isinstance(value, dict):
            for name, inner in value.items():
                yield from walk(inner, f"{path}.{name}", name, "", (value, *scopes))
        elif isinstance(value, list):
            for number, inner in enumerate(value, start=1):
                place = f"({number})" if isinstance(inner, dict) else f"{{{number}}}"
                yield from walk(inner, path + place, field, cell + place, scopes)
        elif value.values.count > 1 and not value.is_text:
            yield Array(path, field, cell, value, scopes)

    found = [a for name, v in variables.items() for a in walk(v, name, name, "", (variables,))]
    return found, unread


def called(wanted: str, arrays: Sequence[Array], unread: Mapping[str, str]) -> list[Array]:
    """By its path or the end of it. A structure's name gives all that it holds."""
    name = wanted.strip()
    for pattern in (r"{}($|[.({{])", r"(?i){}($|[.({{])", r"(?i).*\.{}($|[.({{])"):
        if found := [a for a in arrays if re.match(pattern.format(re.escape(name)), a.path)]:
            return found
    if name in unread:
        raise InputError(unread_text({name: unread[name]}))
    raise InputError(f"It has no array '{name}'. {suggest(name, [a.path for a in arrays])}")


def refuse_trials(arrays: Sequence[Array]) -> None:
    """Matrices in one cell array follow each other, and are not further channels."""
    holders = Counter(a.path.removesuffix(a.cell) for a in arrays if a.cell and a.width > 1)
    if max(holders.values(), default=0) > 1:
        raise InputError(
            f"It holds several trials: {listed(arrays)}. Choose one with --variable, such as "
            f"--variable '{arrays[0].path}'."
        )


def listed(arrays: Sequence[Array]) -> str:
    longest = sorted(arrays, key=lambda array: -array.length)
    texts = [f"{a.path} ({a.matrix.rows}×{a.matrix.columns})" for a in longest[:_LISTED]]
    return ", ".join(texts) + f" and {len(arrays) - _LISTED} more" * (len(arrays) > _LISTED)


def unread_text(unread: Mapping[str, str]) -> str:
    first = [f"'{path}' is {what}" for path, what in unread.items()][:3]
    return f"{'; '.join(first)}. That cannot be read: save its signals as plain vectors."
