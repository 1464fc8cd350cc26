"""Checks a reference file against the `expected.json` beside it."""

import json
import re
import shlex

import numpy as np
import pytest

from support.files import load

# The reference rates of tables are given to about seven digits, and are fitted in another way.
RATE_SHARE = 1e-4
# A computer's stamp comes up to one burst of rows late.
BURST_S = 0.6


def reference_case(data, name):
    """The path, the facts and the keywords to open it with, of "FOLDER/NAME".

    NAME is a folder of `faults`, or a file of `formats_wanted`.
    """
    path = data / name
    if not path.is_dir():
        return path, _json(path.parent)[path.name], {}
    facts = _json(path)
    words = shlex.split(facts["command"])
    hints = {"rate_hz": float(words[words.index("--rate-hz") + 1])} if "--rate-hz" in words else {}
    return next(path / word for word in words if (path / word).is_file()), facts, hints


def _json(folder):
    return json.loads((folder / "expected.json").read_text(encoding="utf-8"))


def assert_as_expected(data, name, *, rate_share=RATE_SHARE, beside=(), **hints):
    """`beside` names channels that the facts leave open. `hints` answer what the file asks."""
    path, facts, own_hints = reference_case(data, name)
    with load(path, **own_hints | hints) as recording:
        assert_matches(recording, facts, rate_share=rate_share, beside=beside)


def assert_matches(recording, facts, *, rate_share=RATE_SHARE, beside=()):
    """Gaps that the facts do not list are wrong. Events are checked only if they are listed."""
    channels = [channel for channel in recording.channels if channel.name not in beside]
    assert len(channels) == len(facts["channels"]), [channel.name for channel in channels]
    for channel, expected in zip(channels, facts["channels"], strict=True):
        _assert_channel(channel, expected, rate_share)
    gaps = facts.get("gaps", facts.get("pauses", []))
    assert len(recording.gaps) == len(gaps)
    for gap, expected in zip(recording.gaps, gaps, strict=True):
        _assert_gap(gap, expected, channels[0])
    if "events" in facts:
        assert [(event.time_s, event.text) for event in recording.events] == [
            (pytest.approx(event["time_s"], abs=1e-6), event["text"]) for event in facts["events"]
        ]
    if "duration_s" in facts:
        assert recording.duration_s == pytest.approx(facts["duration_s"], rel=rate_share)
    if "started_at" in facts:
        assert recording.started_at.isoformat(timespec="seconds") == facts["started_at"]
    if "warning_contains" in facts:
        assert facts["warning_contains"] in " ".join(recording.warnings)


def _assert_channel(channel, expected, rate_share):
    if expected["name"] is not None:
        # We tell namesakes apart as "ABP (2)", and pandas as "ABP.1".
        names = {expected["name"], re.sub(r"\.\d$", "", expected["name"])}
        assert names & {channel.name, re.sub(r" \(\d+\)$", "", channel.name)}
    assert (channel.unit, len(channel)) == (expected["unit"], expected["samples"]), channel.name
    if expected["rate_hz"] is not None:
        assert channel.rate_hz == pytest.approx(expected["rate_hz"], rel=rate_share), channel.name
    # Some means are rounded to six decimals.
    mean = pytest.approx(expected["mean"], rel=1e-6, abs=1e-6)
    assert np.nanmean(channel.samples) == mean, channel.name


def _assert_gap(gap, expected, channel):
    if "after_samples" in expected:
        assert np.sum(channel.times_s < gap.start_s - 1e-9) == expected["after_samples"]
    if "clock_jump_s" in expected:
        assert gap.end_s - gap.start_s == pytest.approx(expected["clock_jump_s"], abs=BURST_S)
    if "start_s" in expected:
        span_s = (expected["start_s"], expected["end_s"])
        tolerance_s = expected.get("tolerance_s", 1e-6)
        assert (gap.start_s, gap.end_s) == pytest.approx(span_s, abs=tolerance_s)
