"""An empty folder to try examples in, and a store of the files that they read."""

import pytest

from hemobench.acquisition.engine import pace
from hemobench.batch import run
from hemobench.core.clock import VirtualClock
from hemobench.instruments.rig import opening
from support.recordings import sealing_in_process


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("stand-ins")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    make_scene = opening.make_scene

    def twins_only(rig, seed):
        assert not rig.real_devices, "An example must not open a real instrument."
        return make_scene(rig, seed)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(opening, "make_scene", twins_only)
    monkeypatch.setattr(pace, "SystemClock", VirtualClock)
    monkeypatch.setattr(run, "run_on_cluster", lambda jobs, *_: run._run_here(jobs))
    with sealing_in_process():
        yield
