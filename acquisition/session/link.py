"""Calling a recorder's methods from another process of the same user.

The link is a Unix socket or a named pipe, and each end proves that it knows the card's secret. A
call and its answer are JSON, checked against the method's annotations. Nothing is unpickled.
"""

import json
import os
import secrets
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from inspect import signature
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener, answer_challenge, deliver_challenge
from typing import Any, Protocol, get_type_hints

from pydantic import TypeAdapter, ValidationError

from hemobench.acquisition.session.cards import Card
from hemobench.acquisition.storage.entries import plain
from hemobench.core.errors import DeviceError, HemobenchError, InputError, explained
from hemobench.core.progress import report

_DONE, _REFUSED = b"+", b"-"
_ERRORS = {kind.__name__: kind for kind in (InputError, DeviceError, HemobenchError)}
_ENDING_BY_HAND = (
    "end it with `taskkill /f /pid {pid}` and then `hemobench recover` its file"
    if sys.platform == "win32"
    else "end it with `kill {pid}`, which seals its file"
)
_BACKLOG = 128
_GREETING_S = 5.0
_GLANCE_S = 0.2
# A socket's whole path must fit in 104 bytes on macOS.
_LONGEST_FOLDER = 60


class RecorderGoneError(HemobenchError):
    def __init__(self) -> None:
        super().__init__("The recorder has ended.")


class Answering(Protocol):
    """One connection's end in the recorder."""

    def method(self, name: str) -> Callable[..., Any]: ...

    def hang_up(self) -> None: ...


def packed_error(error: Exception) -> bytes:
    kind = next((name for name, each in _ERRORS.items() if isinstance(error, each)), "")
    return json.dumps([kind, explained(error)]).encode()


def unpacked_error(packed: bytes) -> HemobenchError:
    kind, message = json.loads(packed)
    return _ERRORS.get(kind, HemobenchError)(message)


def packed(value: Any) -> bytes:
    return json.dumps(value, default=plain).encode()


def unpacked(shape: Any, content: bytes) -> Any:
    return _adapter(shape).validate_python(json.loads(content))


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    return TypeAdapter(shape)


_hints = cache(get_type_hints)


@contextmanager
def listening(answering: Callable[[str], Answering]) -> Iterator[Card]:
    """Each connection has a thread, so no caller waits for another. It is known by its name."""
    card = Card(_new_address(), secrets.token_hex(32), os.getpid(), socket.gethostname())
    closing = threading.Event()

    def accept() -> None:
        while not closing.is_set():
            try:
                connection = listener.accept()
            except OSError:
                closing.wait(0.1)
                continue
            arguments = [connection, card, answering]
            threading.Thread(target=_converse, args=arguments, name="link", daemon=True).start()

    listener = Listener(card.address, backlog=_BACKLOG)
    thread = threading.Thread(target=accept, name="listener", daemon=True)
    thread.start()
    try:
        yield card
    finally:
        closing.set()
        with suppress(OSError):
            Client(card.address).close()
            thread.join()
        with suppress(OSError):
            listener.close()
        card.withdraw()


def _new_address() -> str:
    name = f"hemobench-{secrets.token_hex(6)}"
    if sys.platform == "win32":
        return rf"\\.\pipe\{name}"
    # Not the user's runtime folder, which goes when they log out. This one is theirs alone too.
    is_short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
    return f"{tempfile.mkdtemp(dir=None if is_short else '/tmp')}/{name}"


def _converse(connection: Any, card: Card, answering: Callable[[str], Answering]) -> None:
    with connection, suppress(OSError, EOFError, AuthenticationError):
        deliver_challenge(connection, card.secret.encode())
        answer_challenge(connection, card.secret.encode())
        end = answering(connection.recv_bytes().decode())
        try:
            while True:
                connection.send_bytes(_answer(end, connection.recv_bytes()))
        finally:
            end.hang_up()


def _answer(end: Answering, request: bytes) -> bytes:
    try:
        name, given = json.loads(request)
        method = end.method(name)
        hints = _hints(getattr(type(end), name))
        result = method(**{key: _adapter(hints[key]).validate_python(given[key]) for key in given})
        return _DONE + (result if hints["return"] is bytes else packed(result))
    except Exception as error:
        return _REFUSED + packed_error(error)


class Caller:
    """Calls from several threads each take a connection, so none waits for another."""

    def __init__(self, card: Card, name: str = "") -> None:
        self._card, self._name = card, name
        self._idle: list[Any] = [self._connect()]
        self._is_closed = False

    def call(self, method: Callable[..., Any], *arguments: Any, patience_s: float | None) -> Any:
        """`method` is the one of the recorder's class. A call is never sent twice."""
        given = signature(method).bind(None, *arguments).arguments
        del given["self"]
        try:
            connection = self._idle.pop()
        except IndexError:
            connection = self._connect()
        try:
            connection.send_bytes(packed([method.__name__, given]))
            while patience_s is None and not connection.poll(_GLANCE_S):
                # Whoever watches may cancel the wait, as a screen does on quitting.
                report("waiting for the recorder", 0.0)
            if not connection.poll(patience_s):
                raise self._silence("What you asked for may still be done.")
            answer = connection.recv_bytes()
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | EOFError):
                raise RecorderGoneError from error
            raise
        self._idle.append(connection)
        if self._is_closed:
            self.close()
        if answer[:1] == _REFUSED:
            raise unpacked_error(answer[1:])
        shape = _hints(method)["return"]
        try:
            return answer[1:] if shape is bytes else unpacked(shape, answer[1:])
        except ValidationError as error:
            raise HemobenchError(
                f"The recorder (process {self._card.pid}) is of another version of hemobench. "
                f"Install that version again, or {_ENDING_BY_HAND.format(pid=self._card.pid)}."
            ) from error

    def wait_for_exit(self, patience_s: float) -> None:
        """The recorder says nothing unasked, so all that can come is the end of its process."""
        with suppress(OSError, IndexError):
            self._idle[-1].poll(patience_s)

    def close(self) -> None:
        self._is_closed = True
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def _connect(self) -> Any:
        secret = self._card.secret.encode()
        try:
            connection = Client(self._card.address)
        except (FileNotFoundError, ConnectionRefusedError) as error:
            raise RecorderGoneError from error
        except OSError as error:
            raise HemobenchError(f"The recorder cannot be reached: {error.strerror}.") from error
        try:
            if not connection.poll(_GREETING_S):
                raise self._silence("The computer may be overloaded.")
            answer_challenge(connection, secret)
            deliver_challenge(connection, secret)
            connection.send_bytes(self._name.encode())
        except BaseException as error:
            connection.close()
            if isinstance(error, AuthenticationError):
                raise HemobenchError("The recorder is not this user's.") from error
            if isinstance(error, OSError | EOFError):
                raise RecorderGoneError from error
            raise
        return connection

    def _silence(self, remark: str) -> HemobenchError:
        return HemobenchError(f"The recorder (process {self._card.pid}) does not answer. {remark}")
