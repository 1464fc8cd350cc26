"""The version of hemobench, and the check of a file's."""

from hemobench.core.errors import InputError

VERSION = "0.1.0"


def check_format_version(source: object, found: object, newest: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"{source}: format_version must be a whole number, such as {newest}.")
    if found > newest:
        raise InputError(
            f"{source} has format version {found}, newer than the version {newest} that this "
            "hemobench reads. Upgrade hemobench."
        )
