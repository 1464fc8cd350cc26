import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from hemobench.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_sessionfinish(session):
    """CI sets HEMOBENCH_NO_SKIPS, because a skipped test there would hide a missing install."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("HEMOBENCH_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def shared_state(tmp_path_factory):
    """For the fixtures that outlive a test. The user's own dose ledger is never touched."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HEMOBENCH_STATE", str(tmp_path_factory.mktemp("state")))
        # Nor is the machine's own power manager.
        patch.setenv("HEMOBENCH_KEEP_AWAKE", "0")
        yield


@pytest.fixture(autouse=True)
def state(tmp_path_factory, monkeypatch):
    """Each test is a new user."""
    folder = tmp_path_factory.mktemp("state")
    monkeypatch.setenv("HEMOBENCH_STATE", str(folder))
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of reference recordings."""
    folder = os.environ.get("HEMOBENCH_DATA")
    if not folder:
        pytest.skip("set HEMOBENCH_DATA to the folder of reference recordings")
    return Path(folder)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs `hemobench ARGUMENTS...` in this process."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["hemobench", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
