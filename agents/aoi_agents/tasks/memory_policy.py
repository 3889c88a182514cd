"""A reported policy that has no table, since it has memory or samples its actions."""

from dataclasses import dataclass
from typing import Any

from gymnasium.wrappers import TimeLimit

from aoi_agents.tasks.reported_copies import copy_policy
from aoi_baselines.kind import Kind
from aoi_baselines.play.env_rollouts import record_env
from aoi_baselines.play.scores import score_quietly
from aoi_baselines.results import ScoreProtocol
from aoi_gym import InputError
from aoi_gym.support.hints import Env
from aoi_gym.wrappers import ProbabilityAction

_WARMUP, _LAST_WEIGHT = 500, 1e-4


@dataclass(frozen=True)
class MemoryPolicy:
    """A function of one observation after another, or a Stable-Baselines3 policy."""

    agent: Any
    observation: str

    def score(self, kind: Kind, slots: int) -> tuple[ScoreProtocol, list[str]]:
        """Play a fresh copy, without resets if the problem allows. Also return the warnings."""
        env, agent = self._player(kind, copy_policy(self.agent, quiet=True))
        if limit := kind.clock.steps_until(_LAST_WEIGHT):
            env = TimeLimit(env, limit)
        return score_quietly(*record_env(env, agent, slots, _WARMUP, 0, None))

    def _player(self, kind: Kind, agent: Any) -> tuple[Env, object]:
        env = kind.make_env(observation=self.observation)
        return env if is_network(agent) else ProbabilityAction(env), agent


def is_network(policy: object) -> bool:
    """Return whether this is a Stable-Baselines3 model, or its policy."""
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


def network_of(model: Any, observation: str, env: Env) -> object:
    """Return a model's policy, if it plays on the environment's own observations and actions."""
    spaces = env.observation_space, env.action_space
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()
    if (model.observation_space, model.action_space) != spaces or getattr(
        normalizer, "norm_obs", False
    ):
        raise InputError(
            f'the model does not play on the task\'s own "{observation}" observations and actions; '
            "report policy_from_model(model), or a function that does what its wrappers do"
        )
    return getattr(model, "policy", model)
