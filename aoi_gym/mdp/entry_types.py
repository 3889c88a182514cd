"""The types of a state's entries. Tables hold whole numbers, but a step may use flags and enums.

`state.on is True` and `state.mode is Mode.ON` are false for a plain 1, so the tables name each
entry's type: "int", "bool", or an enum's "module:name". Reading such a name imports nothing.
"""

import sys
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import reduce

import numpy as np


def type_name(values: Iterable[object]) -> str:
    """Return the name of the one type that can hold all of an entry's values."""
    typed = {(bool if isinstance(value, np.bool_) else type(value), value) for value in values}
    kinds = {kind for kind, _ in typed} - {int}
    if len(kinds) != 1 or not _holds(kind := kinds.pop(), [value for _, value in typed]):
        return "int"
    return "bool" if kind is bool else f"{kind.__module__}:{kind.__qualname__}"


def named_type(name: str, values: list[int]) -> type | None:
    """Return the type of this name, or None if no one class that is defined fits these values."""
    module, _, path = name.partition(":")
    if not path:
        return bool if name == "bool" and _holds(bool, values) else int
    home = reduce(lambda at, part: vars(at).get(part, Enum), path.split("."), _module(module))
    fitting = [
        kind
        for kind in dict.fromkeys(_enums(Enum))
        if kind.__name__ == path.rpartition(".")[2] and _holds(kind, values)
    ]
    # A script's classes are in another module once it is imported, so the name alone may do.
    return next((kind for kind in fitting if kind is home or len(fitting) == 1), None)


def _module(name: str) -> object:
    return sys.modules.get(name) or Enum


def _enums(parent: type) -> Iterator[type]:
    kind: type
    for kind in parent.__subclasses__():
        yield from _enums(kind)
        yield kind


def _holds(kind: type, values: Iterable[object]) -> bool:
    if kind is not bool and not (issubclass(kind, Enum) and issubclass(kind, int)):
        return False
    try:
        return all(kind(value) == value for value in values)
    except (ValueError, TypeError):
        return False
