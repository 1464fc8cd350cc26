import sys
from pathlib import Path

import pytest

from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.output import new_file, spreadsheet_text, write_text
from hemobench.core.settings import shipped
from hemobench.core.species import load_species

DOG = "# Caniche à poil ras\n" + shipped("species")["dog"].read_text(encoding="utf-8")


@pytest.mark.parametrize("name", shipped("species"))
def test_a_shipped_species_is_found_in_any_letter_case(name):
    assert load_species(name.upper()).name == name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_saved_on_windows_is_the_same(tmp_path, encoding):
    (tmp_path / "dog.toml").write_text(DOG, encoding=encoding, newline="\r\n")
    assert load_species(tmp_path / "dog.toml") == load_species("dog")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DOG.replace("refractory_s", "refactory_s"), "Did you mean 'refractory_s'"),
        (DOG.replace("= 35", "= 350"), "must rise"),
        (DOG.replace("= 35", "= nan"), "min_heart_rate_bpm"),
        (DOG.replace("= 280", "= 600"), "refractory_s must be under 0.1 s"),
        (DOG.replace("= 0.055", "= 55"), "qrs_duration_s must be under"),
        (DOG.replace("= 0.19", "= 190"), "ejection_time_s must be under"),
        (DOG.replace("= 0.008", "= 8"), "spectrogram_frame_s must be under"),
        ("", "is missing"),
        ("a = ", "not valid TOML"),
        ("wait = 20 s", "line 1.*go in quotes"),
        ("a = " + "[" * 5000, "too deeply"),
        ("#" * (2 << 20), "over 1 MB"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_profile_gets_its_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_species(tmp_path / "mine.toml")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.csv"
    path.write_bytes(b"old")

    def write_half():
        with new_file(path, force=True) as partial:
            partial.write_bytes(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]


def test_a_file_that_appears_during_the_work_is_not_overwritten(tmp_path):
    path = tmp_path / "result.csv"

    def write_beside_another_program():
        with new_file(path, force=False) as partial:
            partial.write_bytes(b"ours")
            path.write_bytes(b"theirs")

    with pytest.raises(InputError, match="already exists"):
        write_beside_another_program()
    assert path.read_bytes() == b"theirs"


def test_only_text_that_a_spreadsheet_would_run_is_marked():
    assert [spreadsheet_text(text) for text in ("=1+1", " @x", "a=b")] == ["'=1+1", "' @x", "a=b"]


def test_a_file_that_cannot_be_replaced_is_kept_and_the_remedy_is_named(tmp_path, monkeypatch):
    path = tmp_path / "result.csv"
    path.write_bytes(b"old")

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse)
    with path.open("rb"), pytest.raises(HemobenchError, match="has it open, close it"):
        write_text(path, "new", force=True)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
