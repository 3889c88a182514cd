"""Keep what a wrapper does on trial from reaching files, the terminal and shared variables."""

import builtins
import io
import logging
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from aoi_gym.support.global_generators import private_generators


class Variable(NamedTuple):
    """A value that a class reaches without `self`, and the way to replace it."""

    value: object
    assign: Callable[[object], None]


@contextmanager
def contained() -> Iterator[None]:
    """Discard what is printed, logged or written through `open`. Restore the global generators."""
    # The seed keeps a verdict from depending on where the user's streams happen to be. All that is
    # swapped here belongs to the whole process, and this also makes threads take turns.
    with private_generators(0), ExitStack() as undo:
        undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore")
        undo.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        undo.enter_context(redirect_stdout(io.StringIO()))
        undo.enter_context(redirect_stderr(io.StringIO()))
        for module in (builtins, io):
            undo.callback(setattr, module, "open", module.open)
            vars(module)["open"] = _diverted(module.open)
        yield


def _diverted(real: Any) -> Any:
    thread = threading.get_ident()

    def open_(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        is_ours = threading.get_ident() == thread and not isinstance(file, int)
        # Python and numba write their caches to a new file and then rename it.
        if is_ours and set(mode) & set("wax+") and not _is_cache(file) and "opener" not in options:
            file, mode = os.devnull, mode.replace("x", "w")
        return real(file, mode, *arguments, **options)

    return open_


def _is_cache(file: Any) -> bool:
    return any(mark in os.fsdecode(file) for mark in ("__pycache__", ".nbi", ".nbc"))


def shared_variables(classes: Iterable[type]) -> list[Variable]:
    """Return the class attributes, globals and enclosed variables that these classes use."""
    found: list[Variable] = []
    seen: set[FunctionType] = set()

    def visit(value: object, assign: Callable[[object], None], module: str) -> None:
        if isinstance(value, staticmethod | classmethod | property):
            value = value.fget if isinstance(value, property) else value.__func__
        if not isinstance(value, FunctionType):
            if not (isinstance(value, type | ModuleType) or hasattr(type(value), "__get__")):
                found.append(Variable(value, assign))
        elif value not in seen and value.__module__ == module:
            seen.add(value)
            names = value.__globals__
            for name in sorted(_names(value.__code__) & names.keys()):
                visit(names[name], partial(names.__setitem__, name), module)
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # The cell has no value yet.
                    visit(cell.cell_contents, partial(setattr, cell, "cell_contents"), module)

    for kind in classes:
        for name, value in vars(kind).items():
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
                visit(value, partial(setattr, kind, name), kind.__module__)
    return found


def _names(code: CodeType) -> set[str]:
    nested = (_names(one) for one in code.co_consts if isinstance(one, CodeType))
    return set(code.co_names).union(*nested)
