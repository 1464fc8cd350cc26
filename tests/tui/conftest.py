import pytest

from support.recordings import sealing_in_process


@pytest.fixture(autouse=True, scope="module")
def quick_sealing():
    with sealing_in_process():
        yield


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.chdir(tmp_path)
