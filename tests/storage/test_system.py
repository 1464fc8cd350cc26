import ctypes
import errno
import os
import subprocess
import sys

import pytest

from hemobench.acquisition.storage import system
from hemobench.acquisition.storage.system import sync_file, try_lock

HOLDER = """
import sys
from hemobench.acquisition.storage.system import try_lock
file = open(sys.argv[1], "a+b")
print(try_lock(file), flush=True)
sys.stdin.read()
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "file").write_bytes(b"first")
    return tmp_path / "file"


@pytest.mark.parametrize("mode", ["rb", "r+b", "a+b"])
def test_a_lock_has_one_holder_until_it_is_closed(path, mode):
    with path.open(mode) as second:
        with path.open(mode) as first:
            assert try_lock(first)
            assert not try_lock(second)
        assert try_lock(second)


def test_a_lock_ends_with_a_killed_holder(path):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with path.open("rb") as file:
        with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as holder:
            assert holder.stdout.readline().strip() == b"True"
            assert not try_lock(file)
            holder.kill()
        assert try_lock(file)


def test_a_lock_keeps_the_position_and_lets_others_read_what_is_synced(path):
    with path.open("a+b") as file:
        file.seek(2)
        assert try_lock(file)
        assert file.read() == b"rst"
        file.write(b" second")
        sync_file(file)
        assert path.read_bytes() == b"first second"


def fail_locks(monkeypatch, posix_code, windows_code):
    def flock(*_):
        raise OSError(posix_code, os.strerror(posix_code))

    def lock_file(*_):
        ctypes.set_last_error(windows_code)
        return 0

    if sys.platform == "win32":
        monkeypatch.setattr(system, "_lock_file", lock_file)
    else:
        monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.parametrize("codes", [(errno.EINVAL, 87), (errno.EIO, 1117), (errno.EBADF, 6)])
def test_an_unexpected_error_does_not_pass_for_a_lock(path, monkeypatch, codes):
    fail_locks(monkeypatch, *codes)
    with path.open("rb") as file, pytest.raises(OSError, match=f"{codes[0]}]|{codes[1]}]"):
        try_lock(file)


def test_a_disk_without_locks_can_be_used(path, monkeypatch):
    fail_locks(monkeypatch, errno.ENOLCK, 50)
    with path.open("rb") as file:
        assert try_lock(file)
