"""A kind of analysis with its options, which are those of its command."""

from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from hemobench.analysis.catalogue import find_kind
from hemobench.analysis.result import Result
from hemobench.core.errors import InputError, suggest
from hemobench.core.flags import Option
from hemobench.core.settings import locate, shipped
from hemobench.measuring import all_options, measuring


class Analysis:
    """A kind of analysis with its options, which measures as its command does.

    `Analysis("doppler", iq="1,2", carrier_hz=5e6)` stands for
    `hemobench analyse doppler --iq 1,2 --carrier-hz 5e6`. Its `measure` gives the result for one
    file, and `run_batch` takes it for many.

    Args:
        kind: The word after `hemobench analyse`, such as "ecg" or "dual-beam".
        options: That command's flags, with underscores for hyphens and the same units and defaults.

    Example:
        import hemobench as hb
        doppler = hb.Analysis("doppler", iq="1,2", carrier_hz=5e6, species="human")
        print(doppler.measure("artery.wav").summary.ri)
    """

    def __init__(self, kind: str, /, **options: Any) -> None:
        flags = options_of_kind(kind)
        for name in options.keys() - flags.keys():
            raise InputError(f"'{kind}' has no option '{name}'. {suggest(name, flags)}")
        values = {name: _typed(flags[name], value) for name, value in sorted(options.items())}
        self.kind = kind
        self.options = {name: v for name, v in values.items() if v != flags[name].default}

    def measure(self, path: str | Path) -> Result[Any, Any]:
        """The result that the command gives for one file."""
        with measuring(find_kind(self.kind), Path(path), self.options) as measured:
            return measured.result

    def __repr__(self) -> str:
        options = (f"{name}={value!r}" for name, value in self.options.items())
        return f"Analysis({', '.join([repr(self.kind), *options])})"


def named_files(analysis: Analysis) -> list[Path]:
    """Calibrations, second recordings and the species' profile."""
    paths = [value for value in analysis.options.values() if isinstance(value, Path)]
    species = analysis.options.get("species")
    return [*paths, locate("species", species)] if species else paths


def channel_of(analysis: Analysis) -> str:
    """The channel or site that it measures, as it was given. It is empty if none was."""
    given = (analysis.options.get(name) for name in find_kind(analysis.kind).source_options)
    return next(filter(None, given), "")


def options_of_kind(kind: str) -> dict[str, Option]:
    return all_options(find_kind(kind))


def _typed(option: Option, value: Any) -> Any:
    """As the command line would give it. Paths become absolute, for workers start elsewhere."""
    value = str(value) if isinstance(value, Path) else value
    if isinstance(value, str) and list in option.types:
        value = [value]
    adapter = TypeAdapter(option.type, config=ConfigDict(coerce_numbers_to_str=True))
    try:
        value = adapter.validate_python(value)
    except ValidationError as error:
        flag = option.name.replace("_", "-")
        raise InputError(f"--{flag} cannot be {value!r}. {error.errors()[0]['msg']}.") from None
    if option.name == "species" and value and value.casefold() not in shipped("species"):
        return str(locate("species", value).absolute())
    return value.absolute() if isinstance(value, Path) else value
