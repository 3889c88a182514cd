"""Functions that run as plain Python while their work is small, and compiled once that repays.

Compiling the solvers takes as long as a few hundred small solves take without it. So small calls
run as they are written, and their work is added up, over all processes, in a file beside numba's
cache. A large call, or enough small ones, switches to compiled code for good. The two must give the
same bits: such a function adds in loops, since NumPy's sums take another order than numba's.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from numba.extending import register_jitable

from aoi_gym.support.jit import Function, jit

# The array entries in the arguments: the most in one plain call, and in all of them together.
_LARGE, _ENOUGH = 4_000, 1_000_000
# Some calls do far more than read their entries, so this many seconds are enough too.
_ENOUGH_SECONDS = 30
# The share of that which a process adds up before it writes it down.
_WORTH_WRITING = 0.02


class _Ledger:
    """The plain work so far, as a share of what is enough."""

    def __init__(self) -> None:
        self._unwritten = 0.0

    @cached_property
    def _path(self) -> Path | None:
        folder = getattr(getattr(jit(_entries), "_cache", None), "_cache_path", None)
        # A new install has a new time, and compiles anew, so it counts anew.
        return Path(folder, f"plain-work-{Path(__file__).stat().st_mtime_ns}") if folder else None

    @cached_property
    def share(self) -> float:
        return self._read()

    def add(self, share: float) -> None:
        self.share, self._unwritten = self.share + share, self._unwritten + share
        if self._path and (self._unwritten >= _WORTH_WRITING or self.share >= 1):
            self.share, self._unwritten = max(self.share, self._read() + self._unwritten), 0.0
            with suppress(OSError):  # A lost count costs a little time, and nothing else.
                self._path.write_text(str(self.share))

    def _read(self) -> float:
        with suppress(OSError, ValueError):
            return float(self._path.read_text()) if self._path else 0.0
        return 0.0


class _Thread(threading.local):
    is_plain = False


LEDGER, _THREAD = _Ledger(), _Thread()


class _Tiered:
    def __init__(self, function: Callable[..., Any], plain: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._plain, self._compiled = plain, jit(function)

    def __reduce__(self) -> str:
        return self._compiled.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Compiled code calls the compiled function."""
        return numba.typeof(self._compiled)

    def __call__(self, *arguments: Any) -> Any:
        if _THREAD.is_plain:
            return self._plain(*arguments)
        if LEDGER.share >= 1:
            return self._compiled(*arguments)
        if (size := _entries(arguments)) > _LARGE:
            LEDGER.add(1)
            return self._compiled(*arguments)
        started, _THREAD.is_plain = time.thread_time(), True
        try:
            with np.errstate(all="ignore"):
                return _as_compiled(self._plain(*arguments))
        finally:
            _THREAD.is_plain = False
            LEDGER.add(max(size / _ENOUGH, (time.thread_time() - started) / _ENOUGH_SECONDS))


def tiered(function: Function, plain: Function | None = None) -> Function:
    """Like `jit`, but run small work uncompiled, or else by `plain`. It takes no keywords."""
    return cast(Function, _Tiered(function, plain or function))


def tiered_part(function: Function) -> Function:
    """Like `inlined`, for a function that only `tiered` ones call."""
    return cast(
        Function, register_jitable(forceinline=True, _nrt=False, error_model="numpy")(function)
    )


def _entries(value: Any) -> int:
    return sum(map(_entries, value)) if isinstance(value, tuple) else int(getattr(value, "size", 0))


def _as_compiled(value: Any) -> Any:
    """Compiled code returns Python's numbers, and not NumPy's."""
    if isinstance(value, tuple):
        return tuple(map(_as_compiled, value))
    return value.item() if isinstance(value, np.generic) else value
