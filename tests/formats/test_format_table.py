"""What holds for every entry of the table of formats."""

import pkgutil
import re
import sys
import tomllib

import numpy as np
import pytest

from hemobench.acquisition.format_table import FORMATS, OURS, READ, WRITTEN
from hemobench.acquisition.formats import open_recording
from hemobench.acquisition.formats.export import export_recording
from hemobench.acquisition.session.recent import remember
from hemobench.acquisition.storage.names import check_name
from hemobench.batch.files import belonging_to, find_recordings
from hemobench.core.errors import InputError
from hemobench.core.recording import Recording
from hemobench.core.signal import Signal
from hemobench.tui.app import Shell
from hemobench.tui.picker import Picked, Picker
from support.manual import ROOT
from support.screens import driven

WAVE = np.sin(np.arange(500) / 10) / 2
NOT_TEXT = bytes(range(1, 9)) * 40


def each_of(formats):
    return pytest.mark.parametrize("entry", formats, ids=lambda entry: entry.name)


READ_BACK = [entry for entry in WRITTEN if entry.reader]


def written(folder, ending):
    folder.mkdir()
    path = folder / f"wave{ending}"
    export_recording(Recording((Signal(WAVE, 100, name="wave", unit="V"),)), path)
    return path


@each_of(FORMATS)
def test_a_format_has_its_functions_or_else_a_remedy(entry):
    assert bool(entry.reader) != bool(entry.remedy)
    for reference in filter(None, (entry.reader, entry.writer, entry.companions)):
        assert callable(pkgutil.resolve_name(f"hemobench.acquisition.{reference}"))


@each_of(READ_BACK)
def test_what_is_written_is_read_back_and_found_once_by_batch(entry, tmp_path):
    for number, ending in enumerate(entry.endings):
        path = written(tmp_path / str(number), ending)
        with open_recording(path) as recording:
            (channel,) = recording.channels
            assert channel.rate_hz == pytest.approx(100)
            assert channel.samples == pytest.approx(WAVE, abs=1e-4)
        assert find_recordings([path.parent], (), (), []) == [path]
        assert set(path.parent.iterdir()) <= set(belonging_to(path))


@each_of([entry for entry in READ_BACK if entry.first_bytes])
def test_first_bytes_give_the_format_without_an_ending(entry, tmp_path):
    path = written(tmp_path / "study", entry.endings[0]).rename(tmp_path / "wave")
    with open_recording(path) as recording:
        assert recording.channels[0].samples == pytest.approx(WAVE, abs=1e-4)


@each_of(READ_BACK)
@driven
async def test_the_picker_offers_what_was_written(entry, tmp_path):
    path = written(tmp_path / "study", entry.endings[0])
    remember(path)
    app = Shell(Picker(with_rigs=False))
    async with app.run_test() as pilot:
        await pilot.press("enter")
    assert app.return_value == Picked(str(path.resolve()), is_rig=False)


@each_of([entry for entry in FORMATS if entry.remedy])
def test_a_file_that_cannot_be_read_gets_its_remedy(entry, tmp_path):
    for ending in entry.endings:
        (tmp_path / f"a{ending}").write_bytes(NOT_TEXT)
        with pytest.raises(InputError, match=entry.remedy):
            open_recording(tmp_path / f"a{ending}")
    found = find_recordings([tmp_path], (), (), [])
    assert len(found) == (len(entry.endings) if entry.name == "Spike2's 64-bit" else 0)


@each_of([entry for entry in FORMATS if entry.extra])
def test_without_its_extra_a_format_says_how_to_install_it(entry, cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, entry.extra.library, None)
    path, other = tmp_path / f"a{entry.endings[0]}", written(tmp_path / "study", ".csv")
    if entry.reader:
        path.write_bytes(NOT_TEXT)
    outcome = cli("info", path) if entry.reader else cli("convert", other, path)
    assert outcome.code == 2
    assert f'pip install "hemobench[{entry.extra.name}]"' in outcome.err
    assert ("Export it from LabChart" in outcome.err) == (entry.extra.name == "labchart")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["optional-dependencies"][entry.extra.name][0].startswith(entry.extra.library)
    assert not any(each.startswith(entry.extra.library) for each in project["dependencies"])


def test_only_its_own_extra_installs_the_gpl_library():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    holders = [name for name in extras if re.search("adichtion|labchart", " ".join(extras[name]))]
    assert holders == ["labchart"]


def test_an_unknown_file_is_told_every_format_that_is_read(tmp_path):
    (tmp_path / "a.bin").write_bytes(NOT_TEXT)
    with pytest.raises(InputError) as refusal:
        open_recording(tmp_path / "a.bin")
    assert all(entry.name in str(refusal.value) for entry in READ)


def test_a_recording_cannot_take_another_formats_ending(tmp_path):
    for ending in {ending for entry in FORMATS if entry is not OURS for ending in entry.endings}:
        with pytest.raises(InputError, match="A recording is HDF5"):
            check_name(tmp_path / f"a{ending}")


@each_of(FORMATS)
def test_the_manual_names_the_format(entry):
    page = (ROOT / "docs/files.md").read_text(encoding="utf-8")
    assert entry.name in page
    if entry.writer:
        assert f"`{entry.endings[0]}`" in page.partition("## Converting")[2]
    if entry.remedy:
        assert all(f"`{ending}`" in page for ending in entry.endings)
