"""How a command or a job starts, reports its errors and ends. This imports nothing heavy."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from typing import NoReturn

from kinorb.errors import KinorbError, KinorbWarning

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's malloc.h
_interrupted = threading.Event()


def tune_for_speed() -> None:
    """Set up threads and memory for a short numerical job. Call this before importing NumPy."""
    # The matrices are small: BLAS threads only cost time, and fight with parallel jobs.
    for name in _THREAD_VARIABLES:
        os.environ[name] = "1"
    # Arrow then reuses what NumPy has freed. Its own pool adds 20 MB.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The garbage collector would only walk over the modules, for 6 % of the time to solve a day.
    gc.disable()
    if sys.platform == "linux":
        import ctypes

        # glibc hands freed arrays back to the kernel, and faulting them in again costs 6 % of
        # the time to solve a day.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
            mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)


def tune_for_planning() -> None:
    """Make Python's garbage collector run seldom in Snakemake, whose graph is all live objects."""
    gc.freeze()
    gc.set_threshold(200_000)


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"kinorb: warning: {message}", file=sys.stderr)


def run_and_report(action: Callable[[], int | None]) -> int:
    """Run an action, print its errors and warnings as plain lines, and return its exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", KinorbWarning)
        warnings.showwarning = _show_warning
        try:
            return action() or 0
        except KinorbError as error:
            print(f"kinorb: error: {error}", file=sys.stderr)
        except BrokenPipeError:
            raise
        except OSError as error:  # such as a full disk or a read-only folder
            place = f"{error.filename}: " if error.filename else ""
            print(f"kinorb: error: {place}{error.strerror or error}", file=sys.stderr)
        except MemoryError:
            print(
                "kinorb: error: out of memory; give fewer files or a shorter span", file=sys.stderr
            )
        except KeyboardInterrupt:
            return 130
    return 1


def end_quietly_on_interrupt() -> None:
    """Make Ctrl-C end a Snakemake run with one line, and not with a traceback while it plans."""

    def end(*_: object) -> None:
        _interrupted.set()
        os.write(2, b"\nInterrupted. The same command goes on from here.\n")
        raise SystemExit(130)

    is_main_thread = threading.current_thread() is threading.main_thread()
    if is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, end)


def was_interrupted() -> bool:
    """Tell whether Ctrl-C has reached the handler of `end_quietly_on_interrupt`."""
    return _interrupted.is_set()


def exit_at_once(status: int) -> NoReturn:
    """Exit without unloading the libraries, which takes a tenth of the time to solve a day."""
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
