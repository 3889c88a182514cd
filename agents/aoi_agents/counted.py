"""The wrappers that enter each of a task's slots in its ledger."""

from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv, VectorWrapper

from aoi_agents.caution.witness import Watch
from aoi_agents.ledger import Ledger
from aoi_agents.views import Views


class Counted(gym.Wrapper[Any, Any, Any, Any]):
    """Counts one environment."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        ledger: Ledger,
        views: Views | None = None,
        watch: Watch | None = None,
    ) -> None:
        super().__init__(env)
        self._ledger, self._views, self._watch = ledger, views, watch

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode."""
        # Not in `make_env`, since an AsyncVectorEnv passes on only the errors of later calls.
        self._ledger.check_process()
        result = self.env.reset(seed=seed, options=options)
        if self._watch:
            self._watch.reset(result[0], seed)
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Play one slot, unless the run is over."""
        self._ledger.admit(1)
        if self._views:
            self._views.note_wrappers(self)
            self._views = None
        result = self.env.step(action)
        self._ledger.add(1, result[4]["penalty"], int(result[4]["cost"]))
        if self._watch:
            self._watch.step(result[0], result[4])
        return result


class CountedVector(VectorWrapper):
    """Counts a vector environment."""

    def __init__(
        self, envs: VectorEnv[Any, Any, Any], ledger: Ledger, watch: Watch | None = None
    ) -> None:
        super().__init__(envs)
        self._ledger, self._watch = ledger, watch

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start new episodes."""
        result = self.env.reset(seed=seed, options=options)
        if self._watch:
            self._watch.reset(result[0], seed)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy, unless the run is over."""
        self._ledger.admit(self.num_envs)
        result = self.env.step(actions)
        self._ledger.add(
            self.num_envs, float(result[4]["penalty"].sum()), int(result[4]["cost"].sum())
        )
        if self._watch:
            self._watch.step(result[0], result[4])
        return result
