"""Real schedulers and workers, each in its own process on 127.0.0.1."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from hemobench.batch import cluster, run, run_batch
from hemobench.core.errors import HemobenchError, InputError
from hemobench.core.progress import watching
from support.study import write_ecg
from support.windows import ON_WINE

# Runs in each worker. The first to take s5 says who it is, and holds the job until it is killed.
PRELOAD = """
import os, time
from pathlib import Path
from hemobench.batch import job

def measuring(kind, path, *rest, real=job.measuring, **more):
    if path.stem == "fatal":
        os._exit(1)
    if path.stem == "s5" and not Path("../holder").exists():
        Path("../holding").write_text(str(os.getpid()))
        Path("../holding").rename("../holder")
        time.sleep(600)
    return real(kind, path, *rest, **more)

job.measuring = measuring
"""


@pytest.fixture
def start(study, monkeypatch):
    """Starts a dask process, in another folder than ours as on a real cluster."""
    Path("node").mkdir()
    Path("node/hold.py").write_text(PRELOAD, encoding="utf-8")
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(Path("node").resolve()))
    with ExitStack() as stack:

        def run(program, *flags):
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *flags, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd="node"))
            stack.callback(process.kill)
            return process

        yield run


def start_scheduler(start):
    process = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
    while process.poll() is None:
        try:
            return process, json.loads(Path("node/scheduler.json").read_bytes())["address"]
        except (OSError, ValueError):
            time.sleep(0.1)
    raise AssertionError("The scheduler did not start.")


def start_worker(start, address):
    return start("worker", address, "--nthreads", "1", "--no-nanny", "--preload", "hold.py")


@pytest.mark.timeout(400)
def test_a_worker_killed_midway_leaves_the_table_of_a_serial_run(cli, study, start, monkeypatch):
    for number in range(3, 10):
        write_ecg(study / f"s{number}.wav", 55 + 7 * number)
    (study / "cut.wav").write_bytes(b"RIFF")
    _, address = start_scheduler(start)
    workers = {worker.pid: worker for worker in (start_worker(start, address) for _ in range(2))}
    killed_at = []

    def kill_the_holder(task, done):
        if done and not killed_at and Path("holder").exists():
            workers[int(Path("holder").read_bytes())].kill()
            killed_at.append(done)

    with watching(kill_the_holder):
        found = run_batch(study, "ecg", scheduler=address, cache="kept")
    assert 0 < killed_at[0] < 1
    assert [worker.poll() is None for worker in workers.values()].count(True) == 1
    assert (found.measured, found.failed) == (10, 1)
    found.write_csv("killed.csv")
    assert cli("batch", "ecg", study, "--out", "serial.csv", "--serial").code == 2
    assert cli("batch", "ecg", study, "--out", "cluster.csv", "--scheduler", address).code == 2
    tables = {Path(f"{name}.csv").read_bytes() for name in ("killed", "serial", "cluster")}
    assert len(tables) == 1

    monkeypatch.setattr(run, "VERSION", "99")
    with pytest.raises(HemobenchError, match="Install the same version"):
        run_batch(study, "ecg", scheduler=address)


def test_a_scheduler_without_workers_says_so_and_its_loss_is_an_error(study, start, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 3)
    scheduler, address = start_scheduler(start)

    def kill_when_waiting(task, done):
        if "waiting for workers" in task:
            scheduler.kill()

    with watching(kill_when_waiting), pytest.raises(HemobenchError, match="scheduler was lost"):
        run_batch(study, "ecg", scheduler=address)


def test_a_scheduler_that_is_not_there(study, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="Cannot reach a scheduler"):
            run_batch(study, "ecg", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.timeout(400)
def test_the_local_cluster_stays_on_this_computer_and_outlives_a_fatal_file(study):
    import dask.config

    write_ecg(study / "fatal.wav")
    Path("hold.py").write_text(PRELOAD, encoding="utf-8")
    us = psutil.Process()
    others = {child.pid for child in us.children(recursive=True)}
    hosts = set()

    def note_listeners(task, done):
        if done == 1:
            ours = [p for p in us.children(recursive=True) if p.pid not in others]
            sockets = [s for process in (us, *ours) for s in process.net_connections()]
            hosts.update(s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN)

    settings = {
        "distributed.worker.preload": [str(Path("hold.py").resolve())],
        "distributed.scheduler.allowed-failures": 0,
    }
    with dask.config.set(settings), watching(note_listeners):
        found = run_batch(study, "ecg", workers=1)
    assert [(bad.file, "died" in bad.cause) for bad in found.bad] == [("study/fatal.wav", True)]
    serial = run_batch(study, "ecg", match="s*", serial=True)
    assert found.rows[1:] == serial.rows
    if ON_WINE:
        pytest.skip("Wine does not tell which process a socket belongs to")
    assert hosts == {"127.0.0.1"}
