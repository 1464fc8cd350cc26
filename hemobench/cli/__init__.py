"""The command line. Commands import their work lazily, so that `--help` stays quick."""

import io
import os
import sys

from hemobench.core.errors import HemobenchError

_PATTERN_FLAGS = ("--row", "--columns", "--match")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_threads() -> None:
    # Our matrices are small, and a library's idle threads would spin on every core. This must
    # come before NumPy is loaded, and passes to the recorder and to a batch's workers.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def main() -> None:
    limit_threads()
    from hemobench.cli.app import app
    from hemobench.cli.printing import print_error

    # Otherwise gRPC may note on standard error that the NI twin has shut down.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows takes only the characters of a legacy code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.platform == "win32":
        sys.argv[1:] = _with_patterns_joined(sys.argv[1:])
    try:
        app(prog_name="hemobench")
    except HemobenchError as error:
        print_error(str(error))
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Keep Python's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        print_error(f"{error.filename or 'System error'}: {error.strerror or error}.")
        sys.exit(1)


def _with_patterns_joined(words: list[str]) -> list[str]:
    """On Windows, Typer takes a lone `*` for the folder's files, but not `--row=*`."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _PATTERN_FLAGS:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
