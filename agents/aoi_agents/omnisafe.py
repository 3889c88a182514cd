"""OmniSafe's algorithms on a link or an MDP, and their exact policy tables.

Import this module instead of `omnisafe` itself. OmniSafe imports Safety-Gymnasium, which it needs
only for that package's own tasks, and which neither installs beside a current Gymnasium nor loads
on Python 3.11. If it is missing, an empty module stands in for it during that one import.
"""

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
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.envs.infos import costs_of
from aoi_gym.problem import Problem, ProblemLike, as_problem
from aoi_gym.support.checks import Floats, check_choice, check_integer
from aoi_gym.support.errors import MissingExtraError, require_extra
from aoi_gym.support.hints import Info
from aoi_gym.wrappers import ProbabilityAction, action_probabilities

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


class _Problem(_omnisafe.envs.CMDP):  # type: ignore[misc, name-defined]
    """One link or MDP. Most algorithms take no settings for it, so each problem gets a subclass."""

    need_auto_reset_wrapper, need_time_limit_wrapper = True, False
    problem: Problem
    episode_steps: int

    def __init__(self, env_id: str, num_envs: int = 1, **_: Any) -> None:
        if num_envs != 1:
            raise InputError("the OmniSafe adapter plays one copy; leave out vector_env_nums")
        super().__init__(env_id)
        env = kind_of(self.problem).make_env(observation="onehot")
        self._env = gym.wrappers.TimeLimit(ProbabilityAction(env), self.episode_steps)
        self._num_envs, self._cost = 1, _limited_cost(self.problem)
        self._observation_space = self._env.observation_space
        self._action_space = self._env.action_space

    def step(self, action: torch.Tensor) -> tuple[Any, ...]:
        observation, reward, *ends, info = self._env.step(action.numpy(force=True))
        values = observation, reward, np.ravel(costs_of(info))[self._cost], *ends
        return *(torch.as_tensor(value, dtype=torch.float32) for value in values), {}

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Any, Info]:
        return torch.as_tensor(self._env.reset(seed=seed)[0]), {}

    def set_seed(self, seed: int) -> None:
        self.reset(seed)

    def render(self) -> None:
        """Show nothing."""

    def close(self) -> None:
        self._env.close()


def _limited_cost(problem: Problem) -> int:
    """Return which of a problem's costs has its one budget."""
    if (kind := kind_of(problem)).criterion:
        raise InputError(
            f"the OmniSafe adapter keeps a mean cost for each step, so it does not take "
            f"{kind.noun}; use aoi_agents.sb3.VecLagrangian"
        )
    budgets = kind.budgets
    if len(limited := np.flatnonzero(np.isfinite(budgets))) != 1:
        raise InputError(
            f"OmniSafe keeps one budget, and {problem.noun} here has {len(limited)}; give a link "
            "or an MDP with one, or use aoi_agents.sb3.VecLagrangian, which keeps any number"
        )
    return int(limited[0])


def make_agent(
    algorithm: str,
    scenario: ProblemLike = None,
    settings: Mapping[str, Any] | None = None,
    *,
    episode_steps: int = 1000,
) -> Any:
    """Return an `omnisafe.Agent` for a link or an MDP, with its one budget as its cost limit.

    It sees the one-hot state, and it acts through `ProbabilityAction`.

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
    problem, env_id = as_problem(scenario), f"AoI{next(_numbers)}-v0"
    budget = kind_of(problem).budgets[_limited_cost(problem)]
    own = {"problem": problem, "episode_steps": check_integer("episode_steps", episode_steps)}
    _omnisafe.envs.env_register(type(env_id, (_Problem,), own | {"_support_envs": [env_id]}))

    custom = deepcopy(dict(settings or {}))
    for group, defaults in get_default_kwargs_yaml(algorithm, env_id, "on-policy").todict().items():
        if isinstance(defaults, dict) and "cost_limit" in defaults:
            custom.setdefault(group, {}).setdefault("cost_limit", budget * episode_steps)
    agent = _omnisafe.Agent(algorithm, env_id, custom_cfgs=custom)
    agent.aoi_scenario = problem
    return agent


def policy_from_agent(agent: Any, *, deterministic: bool = False) -> Floats:
    """Return the table that an agent from `make_agent` plays, with its statistics as they stand.

    By default it samples its action, as it does in training, which is where it keeps the budget.

    Args:
        deterministic: Take its mean action instead.
    """
    if not hasattr(agent, "aoi_scenario"):
        raise InputError("this takes an agent from aoi_agents.omnisafe.make_agent")
    learner = agent.agent
    states = torch.eye(learner._env.observation_space.shape[0])
    # The normaliser learns from whatever it is asked, so its numbers are used instead.
    if (normaliser := learner._env.save().get("obs_normalizer")) and normaliser._count > 1:
        states = ((states - normaliser.mean) / normaliser.std).clamp(
            -normaliser._clip, normaliser._clip
        )
    with torch.no_grad():
        normal = learner._actor_critic.actor._distribution(states)
    # OmniSafe's actions run from -1 to 1.
    mean, spread = (part.double().numpy() / 2 for part in (normal.mean + 1, normal.stddev))
    passes = np.clip(mean, 0, 1) if deterministic else mean_clipped(mean, spread)
    return np.asarray(kind_of(agent.aoi_scenario).check_policy(action_probabilities(passes)))
