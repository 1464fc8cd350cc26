"""Writing a rig back to a file, after a calibration or with the operator's view."""

from pathlib import Path

from hemobench.core.errors import InputError
from hemobench.core.output import check_writable, write_text
from hemobench.core.settings import shipped
from hemobench.instruments.rig.loading import Rig, load_rig, profile_beside
from hemobench.instruments.rig.view import ViewSettings


def is_shipped(path: Path) -> bool:
    return path.resolve() in [each.resolve() for each in shipped("rigs").values()]


def check_saving(rig: Rig, path: Path, *, force: bool) -> None:
    """Refuse before the measuring is done, not after."""
    if is_shipped(path):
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


def save_view(view: ViewSettings, path: Path) -> None:
    """Into the rig as it is on the disk now. Only what differs is written, so comments stay."""
    if is_shipped(path):
        raise InputError(
            f"'{path.stem}' is a shipped rig, so this view lasts only until the bench is closed. "
            f"Make a rig of your own with `hemobench init {path.stem}`."
        )
    rig = load_rig(path)
    try:
        rig = _with_view(rig, view)
    except InputError as error:
        # The editor of TOML cannot add to a table that is spelt with dotted keys alone.
        raise InputError(
            f"The view does not fit into {path.name} as that is laid out, so the file is "
            "unchanged. Put its view's keys under a [view] heading, and save again."
        ) from error
    save_rig(rig, path)


def _with_view(rig: Rig, view: ViewSettings) -> Rig:
    old, new = (v.model_dump(mode="json", exclude_defaults=True) for v in (rig.tables.view, view))
    for key in ViewSettings.model_fields:
        if isinstance(getattr(view, key), dict):
            before, after = old.get(key, {}), new.get(key, {})
            for name in before | after:
                if before.get(name) != after.get(name):
                    rig = rig.edited(["view", key, name], after.get(name))
        elif old.get(key) != new.get(key):
            rig = rig.edited(["view", key], new.get(key))
    return rig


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
