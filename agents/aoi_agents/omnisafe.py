"""OmniSafe's algorithms on a link, and their exact policy tables.

Import this module instead of `omnisafe` itself. OmniSafe imports Safety-Gymnasium, which it needs
only for that package's own tasks, and which neither installs beside a current Gymnasium nor loads
on Python 3.11. If it is missing, an empty module stands in for it during that one import.
"""

import math
import sys
from collections.abc import Mapping
from copy import deepcopy
from importlib.util import find_spec
from itertools import count
from types import ModuleType
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_agents.gaussian_actions import mean_clipped
from aoi_gym import InputError, Scenario, as_scenario
from aoi_gym.link.observations import encode, factor
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import Floats, check_choice, check_integer
from aoi_gym.support.errors import MissingExtraError, require_extra
from aoi_gym.wrappers import ProbabilityAction, SafetyStep

__all__ = ["make_agent", "policy_from_agent"]


def _import_omnisafe() -> Any:
    require_extra("omnisafe", "wandb")
    if find_spec("omnisafe") is None:
        raise MissingExtraError("this needs OmniSafe: run pip install --no-deps omnisafe==0.5.0")
    if missing := "safety_gymnasium" not in sys.modules and not find_spec("safety_gymnasium"):
        sys.modules["safety_gymnasium"] = ModuleType("safety_gymnasium")
    try:
        import omnisafe
    finally:
        if missing:
            del sys.modules["safety_gymnasium"]
    return omnisafe


_omnisafe = _import_omnisafe()
_numbers = count(1)

import torch  # noqa: E402


class _Link(_omnisafe.envs.CMDP):  # type: ignore[misc, name-defined]
    """One link. Most algorithms take no settings for it, so each scenario gets a subclass."""

    need_auto_reset_wrapper, need_time_limit_wrapper = True, False
    scenario: Scenario
    episode_steps: int

    def __init__(self, env_id: str, num_envs: int = 1, **_: Any) -> None:
        if num_envs != 1:
            raise InputError("the OmniSafe adapter plays one copy; leave out vector_env_nums")
        super().__init__(env_id)
        env = gym.make("AoI-v0", self.episode_steps, scenario=self.scenario, observation="onehot")
        self._env, self._num_envs = SafetyStep(ProbabilityAction(env)), 1
        self._observation_space = self._env.observation_space
        self._action_space = self._env.action_space

    def step(self, action: torch.Tensor) -> tuple[Any, ...]:
        *values, _ = self._env.step(action.numpy(force=True))
        return *(torch.as_tensor(value, dtype=torch.float32) for value in values), {}

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return torch.as_tensor(self._env.reset(seed=seed)[0]), {}

    def set_seed(self, seed: int) -> None:
        self.reset(seed)

    def render(self) -> None:
        """Show nothing."""

    def close(self) -> None:
        self._env.close()


def make_agent(
    algorithm: str,
    scenario: ScenarioLike = None,
    settings: Mapping[str, Any] | None = None,
    *,
    episode_steps: int = 1000,
) -> Any:
    """Return an `omnisafe.Agent` for a link, with the budget as its cost limit.

    It sees the one-hot state, and its action is the transmit probability.

    Args:
        algorithm: One of OmniSafe's on-policy algorithms, such as "PPOLag" or "CPO".
        settings: OmniSafe's `custom_cfgs`.
        episode_steps: The slots in an episode. OmniSafe limits the cost of an episode, so the limit
            is this times the budget.
    """
    from omnisafe.utils.config import get_default_kwargs_yaml

    # These show the agent its remaining budget, or end its episodes early, so it has no table.
    changed = ("Saute", "Simmer", "EarlyTerminated")
    names = [one for one in _omnisafe.ALGORITHMS["on-policy"] if not any(map(one.count, changed))]
    check_choice("algorithm", algorithm, names)
    link, env_id = as_scenario(scenario), f"AoI{next(_numbers)}-v0"
    own = {"scenario": link, "episode_steps": check_integer("episode_steps", episode_steps)}
    _omnisafe.envs.env_register(type(env_id, (_Link,), own | {"_support_envs": [env_id]}))

    custom = deepcopy(dict(settings or {}))
    for group, defaults in get_default_kwargs_yaml(algorithm, env_id, "on-policy").todict().items():
        if isinstance(defaults, dict) and "cost_limit" in defaults:
            custom.setdefault(group, {}).setdefault("cost_limit", link.budget * episode_steps)
    agent = _omnisafe.Agent(algorithm, env_id, custom_cfgs=custom)
    agent.aoi_scenario = link
    return agent


def policy_from_agent(agent: Any, *, deterministic: bool = False) -> Floats:
    """Return the table that an agent from `make_agent` plays, with its statistics as they stand.

    By default it samples its action, as it does in training, which is where it keeps the budget.

    Args:
        deterministic: Take its mean action instead.
    """
    if not hasattr(agent, "aoi_scenario"):
        raise InputError("this takes an agent from aoi_agents.omnisafe.make_agent")
    shape, learner = agent.aoi_scenario.shape, agent.agent
    states = torch.as_tensor(encode("onehot", shape, factor(shape, np.arange(math.prod(shape)))))
    # The normaliser learns from whatever it is asked, so its numbers are used instead.
    if (normaliser := learner._env.save().get("obs_normalizer")) and normaliser._count > 1:
        states = ((states - normaliser.mean) / normaliser.std).clamp(
            -normaliser._clip, normaliser._clip
        )
    with torch.no_grad():
        law = learner._actor_critic.actor._distribution(states)
    # OmniSafe's actions run from -1 to 1.
    mean, spread = (one.double().numpy().reshape(shape) / 2 for one in (law.mean + 1, law.stddev))
    return np.clip(mean, 0, 1) if deterministic else mean_clipped(mean, spread)
