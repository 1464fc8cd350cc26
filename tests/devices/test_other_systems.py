"""What Windows and macOS do otherwise, imitated here."""

import errno
import os
import socket
from contextlib import closing
from pathlib import Path

from hemobench.acquisition.doctor.devices import check_disk
from hemobench.core.clock import VirtualClock
from hemobench.instruments.keysight import KIND
from hemobench.instruments.transport.protocol_twin import Serial
from support.devices import tone, twin, twinned


def test_a_serial_port_asks_windows_for_room_for_several_seconds(monkeypatch):
    asked = []
    monkeypatch.setattr(
        Serial, "set_buffer_size", lambda _, rx_size, tx_size: asked.append(rx_size), raising=False
    )
    with twinned("bitalino", {"A1": tone(1)}) as (driver, _):
        driver.open()
    assert max(asked, default=4096) > 5 * 8000


def test_a_socket_twin_outlives_macos_refusing_options_on_a_broken_connection(monkeypatch):
    set_option, clock = socket.socket.setsockopt, VirtualClock()

    def refuse(self, level, option, value):
        if option == socket.SO_LINGER:
            raise OSError(errno.EINVAL, "Invalid argument")
        set_option(self, level, option, value)

    monkeypatch.setattr(socket.socket, "setsockopt", refuse)
    with (
        twin("keysight-34465a", {"dcv": tone(1)}, clock) as settings,
        closing(KIND.make_driver(settings, ["dcv"], clock)) as driver,
    ):
        assert driver.open() == driver.open()


def test_a_folder_that_windows_guards_is_tried_only_once(monkeypatch, tmp_path):
    tries = []

    def deny(*arguments, **_):
        tries.append(arguments)
        assert len(tries) == 1
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", deny)
    monkeypatch.setattr(Path, "open", deny)
    (finding,) = check_disk(tmp_path, 1000)
    assert (finding.status, len(tries)) == ("failed", 1)
