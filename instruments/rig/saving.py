"""Writing a rig back to a file, after a calibration."""

from pathlib import Path

from hemobench.core.errors import InputError
from hemobench.core.output import check_writable, write_text
from hemobench.core.settings import shipped
from hemobench.instruments.rig.loading import Rig, profile_beside


def check_saving(rig: Rig, path: Path, *, force: bool) -> None:
    """Refuse before the measuring is done, not after."""
    if path.resolve() in [each.resolve() for each in shipped("rigs").values()]:
        raise InputError(
            f"'{path.stem}' is a shipped rig. Give --out, or copy it with `hemobench init`."
        )
    check_writable(path, force=force or path.resolve() == rig.path.resolve())


def save_rig(rig: Rig, path: str | Path, *, force: bool = False) -> None:
    """Write a rig as TOML, with the line endings of the file that it came from.

    Args:
        rig: A rig from `load_rig`, which may have been edited or calibrated.
        path: The file to write. The rig's own file is replaced without asking.
        force: Replace another file that exists.

    Example:
        import hemobench as hb
        from hemobench.rigs import save_rig
        save_rig(hb.load_rig("sim-dog").edited(["subject", "weight_kg"], 12), "my-dog.toml")
    """
    check_saving(rig, Path(path), force=force)
    path = Path(path).resolve()
    is_from_windows = rig.path.is_file() and b"\r" in rig.path.read_bytes()
    if path != rig.path.resolve() and path.parent != rig.path.parent.resolve():
        rig = _with_absolute_profiles(rig)
    write_text(path, rig.text, force=True, newline="\r\n" if is_from_windows else "\n")


def _with_absolute_profiles(rig: Rig) -> Rig:
    """Their paths count from the rig's folder, so a copy elsewhere would lose them."""
    named = {
        ("species",): rig.tables.species,
        ("simulation", "physiology"): rig.tables.simulation.physiology,
    }
    for keys, name in named.items():
        if name and isinstance(found := profile_beside(rig.path, keys[-1], name), Path):
            rig = rig.edited(keys, str(found.absolute()))
    return rig
