"""Stable-Baselines3 helpers: a fast `VecEnv`, exact scores for your models, and a multiplier."""

from aoi_gym.support.errors import require_extra as _require_extra

_require_extra("sb3", "stable_baselines3")

from aoi_agents.sb3.callbacks import ExactScoreCallback, MultiplierCallback  # noqa: E402
from aoi_agents.sb3.lagrangian import VecLagrangian  # noqa: E402
from aoi_agents.sb3.reading.tables import policy_from_model  # noqa: E402
from aoi_agents.sb3.vec_env import make_vec_env  # noqa: E402

__all__ = [
    "ExactScoreCallback",
    "MultiplierCallback",
    "VecLagrangian",
    "make_vec_env",
    "policy_from_model",
]
