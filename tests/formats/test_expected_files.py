"""Files that were once refused or misread, against their `expected.json`."""

import pytest

from support.expected import assert_as_expected

# Each with its keywords for `assert_as_expected`.
CASES = {
    "faults/acq-refused-for-its-journal": {},
    "faults/acq-text-cut-short-unnoticed": {},
    "faults/edf-one-bad-channel-refuses-all": {"beside": ["Aux"]},
    "faults/edf-run-on-annotation": {},
    "formats_wanted/acqknowledge_cut.txt": {},
    "formats_wanted/run_on_annotations.edf": {},
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_matches_what_is_expected(data, name):
    assert_as_expected(data, name, **CASES[name])
