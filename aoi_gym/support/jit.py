"""Compilation with numba. Import this only where compiled code is about to run."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from aoi_gym.support.progress import COMPILING, PROGRESS

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A full disk, a quota or a damaged file costs a compilation, and nothing else."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()  # Saving reads the index first, so a damaged one would stay for good.
            found = None
        if found is None:
            PROGRESS.info(COMPILING)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def inlined(function: Function) -> Function:
    """Like `jit`, for a small function of an inner loop, which must allocate nothing.

    Counting the references to its arrays would take longer than its work, so that is left out.
    """
    return jit(function, forceinline=True, _nrt=False)


def jit(function: Function, **options: bool) -> Function:
    """Compile `function` on first use, and cache it on disk if any place is writable."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Numba raises this if it finds no folder: a read-only install with a read-only home.
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)  # What `cache=True` does, with our class.
    return cast(Function, compiled)
