"""A copy of a reported function, which later training leaves as it was."""

import io
import pickle
import warnings
from typing import Any, TypeVar

import cloudpickle
import gymnasium as gym

Function = TypeVar("Function")


def snapshot(function: Function, task: object) -> Function:
    """Copy a function with what it closes over, but for its task and any environment."""
    shared: list[object] = []

    def share(value: object) -> int | None:
        if value is not task and not isinstance(value, gym.Env | gym.vector.VectorEnv):
            return None
        shared.append(value)
        return len(shared) - 1

    class Saver(cloudpickle.Pickler):  # type: ignore[misc]
        persistent_id = staticmethod(share)

    class Loader(pickle.Unpickler):
        def persistent_load(self, index: Any) -> object:
            return shared[index]

    file = io.BytesIO()
    try:
        Saver(file).dump(function)
        file.seek(0)
        copy: Function = Loader(file).load()
    except Exception as error:  # It may hold anything of the agent's.
        warnings.warn(
            f"the reported function cannot be copied ({error}), so it is scored as it stands at "
            "each checkpoint, not as it was reported; let it hold only its parameters",
            stacklevel=3,
        )
        return function
    return copy
