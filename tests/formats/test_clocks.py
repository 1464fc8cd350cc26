"""Tables whose times come from a computer, from several clocks or from a spreadsheet."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest

from hemobench.acquisition.formats.text import lines
from hemobench.core.errors import InputError
from support.files import (
    LVM_START,
    csv_text,
    labchart_block,
    listed,
    load_text,
    lvm_segment,
    notes,
    pressure,
    spans,
    stamps_s,
)

EPOCH_S = 1.7e9


def timed(times, heading="time (s),abp"):
    return csv_text(heading, times, pressure(len(times)))


def near(spans_s, tolerance_s):
    return [pytest.approx(span, abs=tolerance_s) for span in spans_s]


@pytest.mark.parametrize("zero_s", [0, EPOCH_S])
@pytest.mark.parametrize("bursts", [(2, 9), (20, 60), (120, 121)])
@pytest.mark.parametrize("given_hz", [None, 257])
def test_stamped_rows_have_their_mean_rate_and_their_pauses(tmp_path, zero_s, bursts, given_hz):
    times_s = zero_s + stamps_s(2570, 257, bursts, {771: 20, 1799: 1.5})
    recording = load_text(tmp_path, timed(times_s.round(4)), rate_hz=given_hz)
    assert listed(recording) == [("abp", "", pytest.approx(257, rel=0.005), 2570)]
    assert spans(recording) == near([(3, 23), (27, 28.5)], 0.1)
    assert ["mean rate" in text for text in recording.warnings] == [True] * (not given_hz)


def test_rows_that_were_only_held_up_leave_no_gap(tmp_path):
    times_s = stamps_s(6000, 200)
    times_s[2000:] = np.maximum(times_s[2000:], 11.5 + np.arange(4000) / 2000)
    recording = load_text(tmp_path, timed(EPOCH_S + times_s))
    assert (listed(recording), spans(recording)) == ([("abp", "", 200, 6000)], [])


@pytest.mark.parametrize("at_s", [2.5, 4, 4.9])
def test_a_stall_of_an_eighth_of_the_rows_changes_no_rate(tmp_path, at_s):
    times_s, first = stamps_s(1000, 100, (1, 2)), round(at_s * 100)
    times_s[first:] = np.maximum(times_s[first:], at_s + 1.2 + np.arange(1000 - first) / 1e4)
    recording = load_text(tmp_path, timed(EPOCH_S + times_s))
    assert (listed(recording), spans(recording)) == ([("abp", "", 100, 1000)], [])


def test_another_rate_in_the_last_rows_gets_no_mean_rate(tmp_path):
    with pytest.raises(InputError, match="uneven"):
        load_text(tmp_path, timed(np.append(np.arange(2800) / 100, 28 + np.arange(200) / 200)))


def test_a_rush_at_the_start_is_pointed_out(tmp_path):
    times_s = np.maximum(stamps_s(8000, 200, (1, 2)), 1 + np.arange(8000) / 5000)
    (warning,) = load_text(tmp_path, timed(EPOCH_S + times_s)).warnings
    assert re.search(r"mean rate of 205.* came at (200|199\.9) Hz", warning)


def test_stamps_of_two_rates_get_no_mean_rate(tmp_path):
    times_s = np.append(stamps_s(1000, 200), 5 + stamps_s(1000, 250))
    with pytest.raises(InputError, match=r"uneven.*--rate-hz \(the times suggest 222"):
        load_text(tmp_path, timed(EPOCH_S + times_s))


@pytest.mark.parametrize(("stated", "rate_hz", "said"), [(251, 251, "stated"), (500, 250, "500")])
def test_a_stated_rate_is_used_only_if_the_stamps_fit_it(tmp_path, stated, rate_hz, said):
    text = timed(stamps_s(2500, 250), f"Sample rate: {stated} Hz\ntime (s),abp")
    recording = load_text(tmp_path, text)
    assert recording.channels[0].rate_hz == rate_hz
    assert said in recording.warnings[0]


def test_a_counter_shows_the_rows_that_stamps_cannot(tmp_path):
    kept = np.delete(np.arange(2500), [300, 511, 512, 513])
    text = csv_text("index,time (s),abp", kept % 256, stamps_s(2500, 250)[kept], kept)
    channel = load_text(tmp_path, text).channels[0]
    assert len(channel.gaps) == 2
    np.testing.assert_allclose(channel.times_s * 250, kept, atol=1)


@pytest.mark.parametrize("lost", [0, 1, 40])
def test_packets_that_share_one_stamp(tmp_path, lost):
    packets = np.repeat([*range(10), *range(10 + lost, 20 + lost)], 73)
    recording = load_text(tmp_path, timed(np.round(packets * 73 / 0.129), "time (ms),abp"))
    assert recording.channels[0].rate_hz == pytest.approx(129, rel=5e-4)
    assert spans(recording) == near([(730 / 129, (730 + 73 * lost) / 129)] * bool(lost), 0.01)


def test_one_change_of_the_clock_gives_no_rate(tmp_path):
    text = timed(["01/03/2024 10:00"] * 200 + ["01/03/2024 10:01"] * 100, "time,abp")
    with pytest.raises(InputError, match=r"too seldom.*--rate-hz"):
        load_text(tmp_path, text)
    assert not load_text(tmp_path, text, rate_hz=100).gaps


def test_triggered_sweeps_are_not_bursts_unless_the_rate_says_so(tmp_path):
    text = timed((np.arange(20)[:, None] / 2 + np.arange(100) / 1000).ravel().round(3))
    sweeps = load_text(tmp_path, text)
    assert (sweeps.channels[0].rate_hz, len(sweeps.gaps)) == (1000, 19)
    assert not load_text(tmp_path, text, rate_hz=200).gaps


PAUSED_S = np.round(np.arange(300) / 100 + 26 * (np.arange(300) >= 100), 2)
WANDER_S = np.cumsum(np.random.default_rng(0).uniform(-0.008, 0.008, 300))
PAUSED = {
    "even": timed(PAUSED_S),
    "uneven": timed(PAUSED_S + WANDER_S),
    "without a unit": timed(np.round(PAUSED_S * 1000), "time,abp"),
    "in ticks": timed(np.round(PAUSED_S * 32_768), "time (ticks),abp"),
    "with a slip": timed(np.where(np.arange(300) == 200, 0, PAUSED_S)),
    "LabChart": labchart_block(["a"], [[time_s, 1] for time_s in PAUSED_S]),
    "LVM": LVM_START + lvm_segment([[time_s, 1, 2] for time_s in PAUSED_S + WANDER_S]),
}


@pytest.mark.parametrize("form", PAUSED)
def test_a_given_rate_hides_no_pause(tmp_path, form):
    assert spans(load_text(tmp_path, PAUSED[form], rate_hz=100)) == near([(1, 27)], 1.5)
    (gap,) = load_text(tmp_path, PAUSED[form], rate_hz=125).gaps
    assert gap.start_s == pytest.approx(0.8)


def test_many_lost_rows_are_gaps_at_the_given_rate(tmp_path):
    kept = np.flatnonzero(np.random.default_rng(0).random(2000) > 0.08)
    text = timed(EPOCH_S + (kept - kept[0]) / 100)
    with pytest.raises(InputError, match=r"--rate-hz \(the times suggest 100\)"):
        load_text(tmp_path, text)
    times_s = load_text(tmp_path, text, rate_hz=100).channels[0].times_s
    np.testing.assert_allclose(times_s * 100, kept - kept[0], atol=0.01)


@pytest.mark.parametrize("given_hz", [None, 100])
def test_time_that_starts_again_gives_blocks(tmp_path, given_hz):
    times_s = np.concatenate([np.arange(count) / 100 for count in (100, 50, 1)])
    recording = load_text(tmp_path, timed(times_s), rate_hz=given_hz)
    assert (listed(recording), spans(recording)) == ([("abp", "", 100, 151)], [(1, 2), (2.5, 3.5)])
    assert "how long the pause" in recording.warnings[0]


@pytest.mark.parametrize(
    ("times_s", "message"),
    [
        (np.append(np.arange(100) / 100, np.arange(100) / 200), "line 102.*differ in rate"),
        (np.where(np.arange(200) == 100, 0, np.arange(200) / 100), "backwards at line 102"),
        (np.append(np.arange(100), np.arange(60, 160)) / 100, "backwards at line 102"),
    ],
    ids=["two rates", "a slip", "rows pasted twice"],
)
def test_what_only_looks_like_blocks_is_refused(tmp_path, times_s, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, timed(times_s))


START = datetime(2024, 3, 14, 23, 59, 58)
MOMENTS = [START + timedelta(seconds=k / 100) for k in range(300)]
SERIALS = np.array([(at - datetime(1899, 12, 30)) / timedelta(days=1) for at in MOMENTS])


def written(form):
    return [at.strftime(form).replace("0000|", "").replace("|", "") for at in MOMENTS]


CLOCK = written("%H:%M:%S.%f|")
SPREADSHEET = {
    "day first": ("when", written("%d/%m/%Y %H:%M:%S.%f|")),
    "month first": ("when", written("%m/%d/%Y %I:%M:%S.%f| %p")),
    "dots": ("Zeit", written("%d.%m.%Y %H:%M:%S.%f|")),
    "month by name": ("when", written("%d-%b-%Y %H:%M:%S.%f|")),
    "year first": ("when", written("%Y/%m/%d %H:%M:%S.%f|")),
    "serial": ("Date/Time", SERIALS.round(10)),
    "date and clock": ("Date,Time", written("%d/%m/%Y"), CLOCK),
    "clock and date": ("Uhrzeit,Datum", CLOCK, written("%d.%m.%y")),
    "iso date and clock": (",", written("%Y-%m-%d"), CLOCK),
    "packed date": ("Date,Time", written("%Y%m%d"), CLOCK),
    "serial date": ("Date,Time", SERIALS.astype(int), CLOCK),
    "serial date and time": ("Date,Time", SERIALS.astype(int), (SERIALS % 1).round(10)),
    "p.m.": ("Time", [t.replace("M", ".\xa0m.").lower() for t in written("%I:%M:%S.%f| %p")]),
    "no p.m.": ("Time", [t.replace("23:", "12:").replace("00:00:", "1:00:", 1) for t in CLOCK]),
    "no hour": ("Time", written("%M:%S.%f|")),
    "milliseconds after a colon": ("Time", [text.replace(".", ":") + "0" for text in CLOCK]),
    "milliseconds apart": ("Time,ms", written("%H:%M:%S"), np.arange(300) % 100 * 10),
    "elapsed beside a serial": ("Date,t (s)", SERIALS.round(10), np.arange(300) / 100),
    "elapsed beside a still clock": ("Start,t (s)", ["10:00"] * 300, np.arange(300) / 100),
    "elapsed beside an unnamed serial": ("t (s),Taken", np.arange(300) / 100, SERIALS.round(10)),
    "elapsed beside a rounded epoch": ("timestamp,t (s)", ["1.7E+12"] * 300, np.arange(300) / 100),
    "no hour beside a date": ("Date,Time", written("%d/%m/%Y"), written("%M:%S.%f|")),
    "no known month": ("Datum,Zeit", ["14. März 2024"] * 200 + ["15. März 2024"] * 100, CLOCK),
    "milliseconds of Unix time": ("timestamp", 1_700_000_000_000 + np.arange(300) * 10),
    "device and computer": (
        "Received at,Board time (us),timestamp",
        written("%Y-%m-%dT%H:%M:%S"),
        7_000_000 + np.arange(300) * 10_000,
        EPOCH_S + stamps_s(300, 100),
    ),
}
UNDATED = (
    "no ",
    "p.m.",
    "milli",
    "elapsed beside a still",
    "elapsed beside a rounded",
    "clock and date",
)


@pytest.mark.parametrize("form", SPREADSHEET)
def test_dates_and_clocks_are_times_and_not_channels(tmp_path, monkeypatch, form):
    monkeypatch.setattr(lines, "_BATCH_CHARACTERS", 2000)
    heading, *columns = SPREADSHEET[form]
    recording = load_text(tmp_path, csv_text(f"{heading},abp", *columns, pressure()))
    assert listed(recording) == [("abp", "", 100, 300)]
    assert (spans(recording), notes(recording)) == ([], [])
    assert recording.started_at == START or form.startswith(UNDATED)


@pytest.mark.parametrize("form", ["%d/%m/%Y ", "%m/%d/%Y,", "%Y-%m-%d,", "%d %b %Y,", "%Y%m%d,"])
def test_days_between_rows_are_a_gap(tmp_path, form):
    starts = (datetime(2024, 3, 14, 10), datetime(2024, 3, 17, 9))
    moments = [start + timedelta(seconds=k) for start in starts for k in range(60)]
    heading = "date,time,abp" if "," in form else "time,abp"
    recording = load_text(tmp_path, timed([f"{at:{form}%H:%M:%S}" for at in moments], heading))
    assert spans(recording) == [(60, 71 * 3600)]
    assert ["numbered without" in w for w in recording.warnings] == [True] * (form == "%Y%m%d,")


def test_times_without_seconds(tmp_path):
    minutes = [START + timedelta(minutes=k - 100) for k in range(200)]
    days, clock = ([f"{at:{form}}" for at in minutes] for form in ("%d/%m/%Y", "%H:%M"))
    for text in (csv_text("Date,Time,a", days, clock, range(200)), timed(clock, "Time,a")):
        recording = load_text(tmp_path, text)
        assert (recording.duration_s, recording.warnings) == (pytest.approx(12_000), [])
    unsure = timed(clock[:50], "Time,a")
    assert "--time-unit min" in load_text(tmp_path, unsure).warnings[0]
    assert load_text(tmp_path, unsure, time_unit="min").duration_s == pytest.approx(3000)


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_lines_copied_from_arduinos_serial_monitor(tmp_path, separator):
    rows = [f"10:00:{at:06.3f} -> {k}{separator}7" for k, at in enumerate(stamps_s(2500, 250))]
    recording = load_text(tmp_path, "\n".join([*rows, ""]))
    assert (listed(recording), notes(recording)) == (
        [("1", "", 250, 2500), ("2", "", 250, 2500)],
        [],
    )


@pytest.mark.parametrize("rate_hz", [1 / 60, 1, 250])
def test_parts_of_a_day_are_not_taken_for_seconds(tmp_path, rate_hz):
    recording = load_text(tmp_path, timed(0.4 + np.arange(300) / rate_hz / 86_400, "Time,abp"))
    assert recording.channels[0].rate_hz == pytest.approx(rate_hz)
    assert re.search("as days.*--time-unit", recording.warnings[0])


@pytest.mark.parametrize(("zero_s", "rate_hz"), [(0, 96_000), (0.5, 1e6), (0, 1e7), (45_000, 1000)])
def test_fine_seconds_are_not_taken_for_days(tmp_path, zero_s, rate_hz):
    recording = load_text(tmp_path, timed(zero_s + np.arange(300) / rate_hz, "Time,abp"))
    assert recording.channels[0].rate_hz == rate_hz


def test_clocks_with_different_zeros_start_together(tmp_path):
    columns = (EPOCH_S + np.arange(300) / 100, pressure(), np.arange(300) / 50, pressure())
    recording = load_text(tmp_path, csv_text("timestamp,a,time (s),b", *columns))
    assert recording.duration_s == 6
    assert "different zeros" in recording.warnings[-1]


def test_a_pause_that_only_the_other_clock_shows_is_reported(tmp_path):
    columns = (np.arange(300) * 10, EPOCH_S + stamps_s(300, 100, pauses={150: 30}), pressure())
    text = csv_text("time (ms),timestamp,abp", *columns)
    assert "--time-column 2" in load_text(tmp_path, text).warnings[0]
    recording = load_text(tmp_path, text, time_column="2")
    assert spans(recording) == near([(1.5, 31.5)], 0.05)


def test_what_is_only_named_like_a_time_is_still_a_channel(tmp_path):
    names, rows = ["Ejection time", "Epoch", "Clock", "Volume"], np.arange(300)
    columns = (rows / 100, 60 + rows // 50, rows // 30, rows // 200, rows / 100)
    recording = load_text(tmp_path, csv_text(",".join(["time (s)", *names]), *columns))
    assert listed(recording) == [(name, "", 100, 300) for name in names]


def test_the_only_clock_may_have_a_longer_name(tmp_path):
    text = csv_text("abp,Board time (ms)", pressure(), np.arange(300) * 4)
    assert listed(load_text(tmp_path, text)) == [("abp", "", 250, 300)]


def test_times_that_overrule_a_stated_rate_say_so(tmp_path):
    recording = load_text(tmp_path, timed(np.arange(300) / 100, "Fs: 500\ntime (s),abp"))
    assert recording.channels[0].rate_hz == 100
    assert "header gives 500 Hz" in recording.warnings[0]


STEADY_S = np.arange(3000) / 100


@pytest.mark.parametrize(
    ("heading", "values", "is_channel"),
    [
        ("Stage time (s)", STEADY_S % 25, True),
        ("Dose to date", 0.1 + STEADY_S / 7, True),
        ("Ejection time (ms)", 200 + STEADY_S, True),
        ("Infusion time (s)", np.maximum(0, STEADY_S - 1), False),
        ("Device time", 500 + 1000 * STEADY_S, False),
        ("Sensor timestamp", EPOCH_S + STEADY_S, False),
        ("Date", np.full(3000, 45_365), False),
    ],
)
def test_a_column_like_a_clock_retimes_nothing_and_never_goes_unsaid(
    tmp_path, heading, values, is_channel
):
    text = csv_text(f"time (s),{heading},abp", STEADY_S, values.round(3), pressure(3000))
    recording = load_text(tmp_path, text)
    assert [row[2:] for row in listed(recording)] == [(100, 3000)] * (1 + is_channel)
    assert recording.duration_s == pytest.approx(30)
    assert ["numbered without" in text for text in recording.warnings] == [True] * (not is_channel)


def test_an_analysis_says_that_a_date_has_no_channel_number(cli, tmp_path):
    path = tmp_path / "a.csv"
    beats = np.round(800 + 30 * np.sin(np.arange(400)))
    path.write_text(csv_text("Date,rr (ms)", [45_365] * 400, beats), encoding="utf-8")
    outcome = cli("analyse", "hrv", path, "--intervals", "rr", "--species", "human", "--json")
    assert "numbered without" in " ".join(outcome.json["warnings"])


def test_each_signal_may_have_a_clock_that_is_named_after_it(tmp_path):
    columns = (STEADY_S, pressure(3000), STEADY_S / 5, pressure(3000))
    recording = load_text(tmp_path, csv_text("time_abp,abp,time_ecg,ecg", *columns))
    assert listed(recording) == [("abp", "", 100, 3000), ("ecg", "", 500, 3000)]


def test_a_quicker_clock_beside_the_one_in_use_is_pointed_out(tmp_path):
    text = csv_text("time (s),time (s),abp", STEADY_S, STEADY_S / 5, pressure(3000))
    assert "--time-column" in load_text(tmp_path, text).warnings[0]


@pytest.mark.parametrize("rate_hz", [2000, 2048, 4000, 44_100])
def test_seconds_from_midnight_are_not_days(tmp_path, rate_hz):
    recording = load_text(tmp_path, timed(36_000 + np.arange(3000) / rate_hz, "time,abp"))
    assert recording.channels[0].rate_hz == pytest.approx(rate_hz)


def test_a_table_below_another_is_joined_only_under_the_same_headings(tmp_path):
    first = timed(STEADY_S[:100])
    assert len(load_text(tmp_path, first * 2).gaps) == 1
    with pytest.raises(InputError, match="line 102, with 'lvp' below 'abp'"):
        load_text(tmp_path, first + first.replace("abp", "lvp"))
