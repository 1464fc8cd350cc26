"""The way to NI-DAQmx: the local driver, or a gRPC server."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import grpc
import nidaqmx
from nidaqmx.system import System

_DEADLINE_S = 10.0
_NO_SUCH_PROPERTY = {-200452, -200197}

T = TypeVar("T")


class _Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    """nidaqmx sets no deadline, so it would wait for ever on a server that has hung."""

    def intercept_unary_unary(self, proceed: Any, details: Any, request: Any) -> Any:
        return proceed(details._replace(timeout=_DEADLINE_S), request)


class DaqmxSession:
    """Owns every task that it makes."""

    def __init__(self, server: str | None) -> None:
        self._cleanup = ExitStack()
        self._options = None
        if server is not None:
            channel = grpc.insecure_channel(
                server,
                options=[
                    # A backlog of a few seconds is larger than gRPC's limit of 4 MB.
                    ("grpc.max_receive_message_length", -1),
                    ("grpc.enable_http_proxy", 0),
                    # A shared connection would carry its back-off into the next attempt.
                    ("grpc.use_local_subchannel_pool", 1),
                ],
            )
            self._cleanup.callback(channel.close)
            timed = grpc.intercept_channel(channel, _Deadline())
            self._options = nidaqmx.GrpcSessionOptions(timed, "")

    def system(self) -> Any:
        return System.local() if self._options is None else System.remote(self._options)

    def new_task(self) -> Any:
        task = nidaqmx.Task(grpc_options=self._options)
        self._cleanup.callback(_close_quietly, task)
        return task

    def close(self) -> None:
        self._cleanup.close()


def _close_quietly(task: Any) -> None:
    with suppress(nidaqmx.errors.Error):
        task.close()


def if_supported(read: Callable[[], T]) -> T | None:
    """A property that only some cards have."""
    try:
        return read()
    except nidaqmx.errors.DaqError as error:
        if error.error_code in _NO_SUCH_PROPERTY:
            return None
        raise
