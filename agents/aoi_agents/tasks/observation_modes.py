"""What an agent has been looking at, which decides how a function that it reports is read."""

import inspect
from collections.abc import Callable
from copy import deepcopy

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from aoi_gym import InputError
from aoi_gym.link.observations import MODES
from aoi_gym.link.tabulation import UnsteadyError
from aoi_gym.support.checks import Floats, check_choice
from aoi_gym.support.hints import Env, Space, Wrapper
from aoi_gym.support.moved import Renamed

Tabulate = Callable[[object, str], Floats]
_SAY_WHICH = 'say which it takes, as in task.report(policy, observation="onehot")'


class ObservationModes(Renamed):
    """The observation modes of a task's environments, and the agent's own wrappers on them."""

    def __init__(self) -> None:
        self.used: set[str] = set()
        self._wrappers: list[Wrapper] = []

    def note_wrappers(self, env: Env) -> None:
        """Call this from `env.step`. Wrappers around it show only as its callers."""
        frame = inspect.currentframe()
        while frame := frame and frame.f_back:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gym.Wrapper) and (
                isinstance(caller, gym.ObservationWrapper | gym.ActionWrapper)
                or caller.observation_space != env.observation_space
            ):
                self._wrappers.append(caller)

    def only(self, observation: str | None, *others: str) -> str:
        """Return the mode that the agent names, or else the one that it plays on."""
        if observation is None and self._wrappers:
            raise self._wrapped()
        if observation is None and len(self.used) > 1:
            raise InputError(f"the agent plays on {' and '.join(sorted(self.used))}; {_SAY_WHICH}")
        mode = observation or min(self.used, default="factored")
        return check_choice("observation", mode, [*MODES, *others])

    def _wrapped(self) -> InputError:
        return InputError(
            f"the agent plays under {type(self._wrappers[0]).__name__}, so its function may not be "
            f"one of the link's own observations; report a table, or if it is, {_SAY_WHICH}"
        )

    def read(self, policy: Callable[..., ArrayLike], tabulate: Tabulate) -> Floats:
        """Tabulate a function in the one observation mode that it can be meant for."""
        if self._wrappers and _takes(policy, self._wrappers[-1].observation_space):
            raise self._wrapped()
        tables, failures = {}, []
        for mode in (*sorted(self.used - {"factored"}), "factored"):
            try:
                tables[mode] = table = tabulate(policy, mode)
            except UnsteadyError:
                raise
            except Exception as error:  # The function is not for this mode.
                failures.append(error)
                continue
            # A function of the three factored entries sees only zeros in the later one-hot rows.
            if self.used == {mode} and (mode == "index" or np.ptp(table.ravel()[3:]) > 0):
                return table
        if not tables:
            raise failures[0]
        varied = [table for table in tables.values() if np.ptp(table) > 0] or [*tables.values()]
        if any(not np.array_equal(table, varied[0]) for table in varied):
            modes = " and ".join(tables)
            raise InputError(f"the function reads {modes} observations differently; {_SAY_WHICH}")
        return varied[0]


def _takes(policy: Callable[..., ArrayLike], space: Space) -> bool:
    try:
        return np.size(policy(deepcopy(space).sample())) == 1
    except Exception:
        return False
