"""Copies of users' objects, which later use of the original leaves as they were."""

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import cloudpickle

Value = TypeVar("Value")


def snapshot(value: Value, stand_in: Callable[[object], object] = lambda part: None) -> Value:
    """Copy an object, or a function with what it closes over.

    Wherever `stand_in` returns something for a part, the copy holds that in the part's place.
    Classes are shared. A part that cannot be pickled raises whatever its pickling raises.
    """
    shared: list[object] = []

    def share(part: object) -> int | None:
        if (other := part if isinstance(part, type) else stand_in(part)) is None:
            return None
        shared.append(other)
        return len(shared) - 1

    class Saver(cloudpickle.Pickler):  # type: ignore[misc]
        persistent_id = staticmethod(share)

    class Loader(pickle.Unpickler):
        def persistent_load(self, index: Any) -> object:
            return shared[index]

    file = io.BytesIO()
    Saver(file).dump(value)
    file.seek(0)
    copy: Value = Loader(file).load()
    return copy
