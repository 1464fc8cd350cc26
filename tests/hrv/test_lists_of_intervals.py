"""A list or a table with a row for each beat opens as people save it."""

import numpy as np
import pytest

from hemobench import HrvSettings, InputError, analyse_hrv, open_recording

MS = np.random.default_rng(0).integers(700, 1100, 60)
ENDS_S = np.cumsum(MS) / 1000


def opened(tmp_path, text, column=1, encoding="utf-8"):
    (tmp_path / "rr.txt").write_text(text, encoding=encoding)
    with open_recording(tmp_path / "rr.txt", intervals=column) as recording:
        return recording.channel(recording.metadata["intervals"])


def lines(form, heading=None, skipped=()):
    rows = [
        form.format(n=n, ms=ms, s=ms / 1000, end=end, start=end - ms / 1000, end_ms=1000 * end)
        for n, (ms, end) in enumerate(zip(MS, ENDS_S, strict=True))
        if n not in skipped
    ]
    return "\n".join([heading] * bool(heading) + rows) + "\n"


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (lines("{ms}"), 1),
        (lines("{s:.3f}"), 1),
        (lines("{s:.3f}").replace(".", ","), 1),
        (lines("{ms},0"), 1),
        (lines("{s:.3f}", "RR").replace(".", ","), "rr"),
        ("\ufeff" + lines("{ms}", "RR (ms)").replace("\n", "\r\n"), "RR"),
        (lines("{ms}", "Time (ms)"), 1),
        (lines("{end:.3f},{s:.3f}"), 1),
        (lines("{start:.3f}\t{s:.3f}"), 2),
        (lines("{n},{ms}"), 2),
        (lines("{end_ms:.0f};{ms};120", "time;IBI;SBP"), 1),
        (lines("{end:.0f},{ms}", "time,IBI"), 2),
    ],
    ids=range(12),
)
def test_each_form_gives_the_same_intervals_at_the_same_times(tmp_path, text, column):
    intervals = opened(tmp_path, text, column)
    assert intervals.unit == "s"
    assert intervals.samples == pytest.approx(MS / 1000)
    assert intervals.times_s == pytest.approx(ENDS_S)
    assert not intervals.gaps


@pytest.mark.parametrize("form", ["{end:.3f},{ms}", "{start:.3f},{ms}"])
def test_times_show_where_rows_are_missing(tmp_path, form):
    intervals = opened(tmp_path, lines(form, "time,RR", skipped=[20]), "RR")
    assert [len(stretch) for stretch in intervals.stretches()] == [20, 39]
    assert intervals.times_s == pytest.approx(np.delete(ENDS_S, 20))
    changes_s = np.delete(np.diff(MS), [19, 20]) / 1000
    summary = analyse_hrv(intervals, "human", settings=HrvSettings(keep_all=True)).summary
    assert summary.rmssd_s == pytest.approx(np.sqrt(np.mean(changes_s**2)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{end:.3f}"), "differences between them"),
        (lines("{ms}", "HR (bpm)"), "seconds or ms"),
        (lines("{n},{ms}", "time (s),RR"), "a row for each beat"),
        ("800,810,790,805\n", "a row of its own"),
        ("0\n" * 20, "no number above 0"),
    ],
    ids=range(5),
)
def test_what_is_no_list_of_intervals_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        opened(tmp_path, text)
