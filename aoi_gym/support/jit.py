"""Compilation with numba. Import this only where compiled code is about to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk if any place is writable."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Numba found no folder for its cache: a read-only install with a read-only home.
        return cast(Function, numba.njit(**options)(function))
