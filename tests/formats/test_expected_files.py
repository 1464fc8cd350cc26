"""Files that were once refused or misread, against their `expected.json`."""

import pytest

from support.expected import assert_as_expected, reference_case

# Each with its keywords for `assert_as_expected`.
CASES = {
    "faults/acq-refused-for-its-journal": {},
    "faults/acq-text-cut-short-unnoticed": {},
    "faults/edf-one-bad-channel-refuses-all": {"beside": ["Aux"]},
    "faults/edf-run-on-annotation": {},
    "faults/blocks-without-headers": {},
    "faults/held-samples-inflate-dpdt": {},
    "faults/host-stamped-rows-refused": {"rate_share": 0.005},
    "faults/labchart-am-pm-with-dots": {},
    "faults/labchart-second-block-beside-first": {},
    "faults/names-above-table-misread": {},
    "faults/packet-stamps-bias-rate": {},
    "faults/rate-flag-hides-pause": {"beside": ["1"]},
    "faults/second-clock-column": {},
    "faults/tdms-timing-changes-between-segments": {},
    "formats_wanted/bard.txt": {},
    "formats_wanted/host_stamped_1.csv": {},
    "formats_wanted/host_stamped_2.csv": {},
    "formats_wanted/openbci.txt": {},
    "formats_wanted/polar_ppg.txt": {},
    "formats_wanted/acqknowledge_cut.txt": {},
    "formats_wanted/run_on_annotations.edf": {},
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_matches_what_is_expected(data, name):
    assert_as_expected(data, name, **CASES[name])


def test_repeated_samples_do_not_inflate_dp_dt(data, cli):
    path, facts, _ = reference_case(data, "faults/held-samples-inflate-dpdt")
    outcome = cli("analyse", "pressure", path, "--pressure", "BP", "--species", "rat", "--json")
    for key, expected in facts["analysis"].items():
        share = 0.15 if key.startswith("dp_dt") else 0.02
        assert outcome.json["summary"][key] == pytest.approx(expected, rel=share), key
