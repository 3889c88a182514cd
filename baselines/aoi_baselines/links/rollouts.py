"""Measure a policy with memory, which has no table, by playing it in the environment."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from aoi_baselines.links.estimates import estimate_runs
from aoi_baselines.links.evaluation.metrics import Metrics
from aoi_baselines.plain_averages import Estimate
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.link.scenario import ScenarioLike, as_scenario
from aoi_gym.support.checks import check_integer
from aoi_gym.support.errors import InputError
from aoi_gym.support.global_generators import private_generators


def rollout(
    scenario: ScenarioLike,
    act: Callable[[Any, Any], tuple[Any, Any]],
    *,
    slots: int = 10_000,
    runs: int = 32,
    warmup: int = 500,
    seed: int = 0,
    observation: str = "factored",
    hide_channel: bool = False,
) -> Estimate[Metrics]:
    """Estimate the metrics of any agent. The runs go side by side, and are never reset.

    `act(observations, memory)` gets a batch with one observation for each run, and returns the
    actions and its new memory, which starts as None. A Stable-Baselines3 model's `predict` fits.
    The other arguments are those of `simulate`. For an agent that plays under wrappers, see
    `rollout_env`.

    >>> def every_third_slot(observations, clock):
    ...     clock = (clock or 0) + 1
    ...     return [clock % 3 == 0] * len(observations), clock
    >>> rollout("paper", every_third_slot, slots=300, runs=2).metrics.rate
    0.3333333333333333
    """
    scenario = as_scenario(scenario, hide_channel=hide_channel)
    if not callable(act):
        raise InputError(
            f"rollout takes a function, not a {type(act).__name__}; for a table or a paced policy, "
            "use simulate"
        )
    slots, warmup = check_integer("slots", slots), check_integer("warmup", warmup, 0)
    envs = AoIVectorEnv(check_integer("runs", runs), scenario, observation=observation)
    _refuse_wrapped(getattr(act, "__self__", None), envs)
    seeds: Any = np.random.SeedSequence(check_integer("seed", seed, 0)).generate_state(runs)
    observations, _ = envs.reset(seed=seeds.tolist())
    memory = None
    with private_generators(seed):
        for slot in range(-warmup, slots):
            if slot == 0:
                envs.take_sums()
            actions, memory = act(observations, memory)
            observations = envs.step(actions)[0]
    return estimate_runs(envs.take_sums(), "simulation", scenario)


def _refuse_wrapped(model: Any, envs: VectorEnv[Any, Any, Any]) -> None:
    """Refuse a Stable-Baselines3 model that shows signs of playing differently at home."""
    if not hasattr(model, "get_vec_normalize_env"):
        return
    spaces = envs.single_observation_space, envs.single_action_space
    if (
        (model.observation_space, model.action_space) != spaces
        or getattr(model.get_vec_normalize_env(), "norm_obs", False)
        or "action_masks" in inspect.signature(model.predict).parameters
    ):
        raise InputError(
            "the model's observations, actions or masks are not those of this bare environment; "
            "check `observation` and `hide_channel`, or use score_env or rollout_env(env, model)"
        )
