"""Workbooks, as signals and as every other table. LibreOffice saved the sample files."""

import io
import json
import struct
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from hemobench.acquisition.formats.columns import read_columns
from hemobench.core.errors import InputError
from support.expected import assert_as_expected, assert_matches, reference_case
from support.files import listed, load, notes, pressure, table_text
from support.foreign import workbook

SAVED = sorted((Path(__file__).parent / "workbooks").iterdir())
TRACE = [["time (s)", "abp (mmHg)"], *([k / 100, p] for k, p in enumerate(pressure()))]
each_saved = pytest.mark.parametrize("path", SAVED, ids=lambda path: path.suffix)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.xlsx"):
        (tmp_path / name).write_bytes(workbook(content) if isinstance(content, dict) else content)
        return tmp_path / name

    return save


def repacked(content, name, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return buffer.getvalue()


def test_real_workbooks_match_what_is_expected(data):
    assert_as_expected(data, "formats_wanted/daq.xlsx")
    path, facts, _ = reference_case(data, "formats_wanted/ventricles.xls")
    with pytest.raises(InputError, match="Give --rate-hz"):
        load(path)
    assert_matches(load(path, rate_hz=200), {"channels": facts["sheets"]["Sheet1"]})


def test_results_beside_the_signals_and_a_note_below_are_no_samples(saved):
    rows = [[*TRACE[0], None, "peak"], [*TRACE[1], None, 120], *TRACE[2:], [], [None, "by eye"]]
    recording = load(saved({"A": rows}))
    assert listed(recording) == [("abp", "mmHg", 100, 300)]
    assert len(recording.warnings) == 2


@each_saved
def test_stored_values_are_read_whatever_is_shown(path):
    recording, expected = load(path, sheet="trace"), pressure(60)
    expected[9] = np.nan
    assert listed(recording) == [("abp", "mmHg", 100, 60)]
    np.testing.assert_array_equal(recording.channels[0].samples, expected)
    assert notes(recording) == [(0.2, "dose 1 µg")]


@each_saved
@pytest.mark.parametrize("sheet", ["Dated", 3])
def test_dates_and_clock_times_are_times(path, sheet):
    recording = load(path, sheet=sheet)
    assert (listed(recording), recording.gaps) == ([("abp", "mmHg", 100, 60)], ())


@each_saved
def test_several_sheets_are_listed_but_not_a_hidden_one(path):
    with pytest.raises(InputError, match=r"'Trace', 'Dated', 'Clock', 'Subjects'\. .* --sheet"):
        load(path)
    with pytest.raises(InputError, match="Did you mean 'Trace'"):
        load(path, sheet="Trcae")


@each_saved
def test_a_table_of_subjects_is_found_by_its_heading(path):
    table = read_columns(path, key=["file"])
    assert (table["file"].cells, table["file"].lines) == (("a.csv", "b.csv"), (2, 3))
    assert table["born"].cells == ("2024-01-02", "2024-01-03")
    assert table["dose"].numbers.tolist() == [1.234, 0.3]
    assert "Read the sheet 'Subjects'" in table.warnings[0]


def test_a_sheet_of_notes_or_an_empty_one_is_passed_over(saved):
    recording = load(saved({"Notes": [["Rat 7"], ["Isoflurane"]], "Trace": TRACE, "Sheet3": []}))
    assert listed(recording) == [("abp", "mmHg", 100, 300)]
    assert recording.warnings == [
        "Read the sheet 'Trace', and not 'Notes'. --sheet chooses another."
    ]


@pytest.mark.parametrize(("decimal", "value"), [("point", 101_325), ("comma", 101.325)])
def test_numbers_stored_as_text_do_not_change_true_ones(saved, decimal, value):
    rows = [[k / 100, f"{101.325 + k:.3f}".replace(".", ","), 1.234] for k in range(20)]
    path = saved({"A": [["time (s)", "text", "true"], *rows]})
    with pytest.raises(InputError, match="Give --decimal"):
        load(path)
    recording = load(path, decimal=decimal)
    assert [channel.samples[0] for channel in recording.channels] == [value, 1.234]


def test_the_content_decides_and_not_the_ending(saved):
    assert len(load(saved(table_text().encode(), "a.xls")).channels[0]) == 300
    assert len(load(saved({"A": TRACE}, "a.csv")).channels[0]) == 300


def test_a_wrong_stated_size_cuts_nothing_off(saved):
    part = "xl/worksheets/sheet1.xml"
    content = repacked(workbook({"A": TRACE}), part, lambda xml: xml.replace(b"A1:B301", b"A1:A9"))
    assert listed(load(saved(content))) == [("abp", "mmHg", 100, 300)]


def test_formulas_that_were_never_worked_out_are_pointed_out(saved):
    rows = [[*TRACE[0], "twice"], *([*row, "=2*2"] for row in TRACE[1:])]
    assert "no stored result" in load(saved({"A": rows})).warnings[0]


def test_a_list_of_intervals(saved):
    recording = load(saved({"A": [["RR (ms)"], [812], [790], [805.5]]}), intervals="RR")
    assert recording.channels[0].samples == pytest.approx([0.812, 0.79, 0.8055])


def test_commands_take_their_tables_from_a_sheet(cli, saved):
    doses = [
        [dose, 100 * dose / (dose + 3) + k % 2] for k, dose in enumerate([0.1, 1, 3, 10, 99] * 2)
    ]
    ages = [["file", "age"], ["a.csv", 9]]
    path = saved({"Doses": [["dose", "fall"], *doses], "Ages": ages, "Old": ages, "Trace": TRACE})
    fit = cli("dose-response", path, "--dose", "dose", "--response", "fall", "--sheet", 1, "--json")
    assert json.loads(fit.out)["summary"]["ec50"] == pytest.approx(3, rel=0.05)
    table = saved(table_text().encode(), "a.csv")
    batch = ["batch", "level", table, "--channel", 1, "--serial", "--subjects", path, "--json"]
    batch += ["--out", path.with_name("out.csv")]
    assert "'Ages', 'Old'. Choose one with --subjects-sheet" in cli(*batch).err
    assert cli(*batch, "--subjects-sheet", "Ages").code == 0
    assert "subject.age" in path.with_name("out.csv").read_text(encoding="utf-8-sig").split("\n")[
        0
    ].split(",")


def test_sectors_in_a_ring_are_refused(saved):
    content = bytearray(SAVED[1].read_bytes())
    # The workbook is said to be small, and the first of the small sectors to follow itself.
    entry = content.index("Workbook".encode("utf-16-le"))
    struct.pack_into("<2i", content, entry + 116, 0, 100)
    struct.pack_into("<i", content, 512 * (1 + struct.unpack_from("<i", content, 60)[0]), 0)
    with pytest.raises(InputError, match=r"save it again as \.xlsx"):
        load(saved(bytes(content), "a.xls"))


def test_a_locked_workbook_says_so(saved):
    with pytest.raises(InputError, match="password"):
        load(saved(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le")))


def test_nothing_is_unpacked_past_a_limit(saved):
    plain, ods = workbook({"A": TRACE[:3]}), SAVED[0].read_bytes()
    # The last four bytes of the sizes in a zip file's directory are those when unpacked.
    at = plain.index(b"PK\x01\x02") + 24
    row, cell = b"<table:table-row ", b'<table:table-cell office:value-type="float"'
    for content, message in [
        (plain[:at] + b"\0\0\0\x70" + plain[at + 4 :], "when unpacked"),
        (
            repacked(
                ods,
                "content.xml",
                lambda xml: xml.replace(
                    cell, cell + b' table:number-columns-repeated="999999999"', 1
                ),
            ),
            "columns",
        ),
        (
            repacked(ods, "content.xml", lambda xml: xml.replace(row, b"<a>" * 99 + row, 1)),
            "nesting",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            load(saved(content), sheet=1)


def test_a_cell_far_below_the_last_row_is_refused(saved, monkeypatch):
    monkeypatch.setattr("hemobench.acquisition.formats.limits.MAX_SHEET_ROWS", 1000)
    part, far = "xl/worksheets/sheet1.xml", b'<row r="999999999999"'
    content = repacked(workbook({"A": TRACE}), part, lambda xml: xml.replace(b'<row r="9"', far))
    with pytest.raises(InputError, match="rows or more"):
        load(saved(content))


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_a_group_that_is_merged_over_rows_holds_for_each(ending):
    table = read_columns(Path(__file__).parent / f"merged/groups.{ending}")
    assert table["group"].cells == ("sham", "sham", "", "treated", "treated", "treated")
    assert table["dose"].unit == "ug/kg"


def test_a_hidden_sheet_of_numbers_is_named(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook({"Raw": TRACE, "Mean": TRACE[:9]})))
    book["Raw"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "a.xlsx")
    assert "not 'Raw' (hidden)" in load(tmp_path / "a.xlsx").warnings[0]


def test_dates_that_count_from_1904(tmp_path):
    book, start = openpyxl.Workbook(), datetime(2024, 3, 14, 23, 59, 59)
    book.epoch = datetime(1904, 1, 1)
    book.active.append(["time", "abp"])
    for time_s, value in TRACE[1:]:
        book.active.append([start + timedelta(seconds=time_s), value])
    book.save(tmp_path / "a.xlsx")
    recording = load(tmp_path / "a.xlsx")
    assert (listed(recording), recording.started_at) == ([("abp", "", 100, 300)], start)
