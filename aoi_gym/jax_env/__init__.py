"""Links, fleets and MDPs as gymnax environments. This needs the `jax` extra."""

from collections.abc import Callable, Sequence
from typing import Any

from aoi_gym.envs.registration import EPISODE_STEPS
from aoi_gym.problem import ProblemLike, as_problem, or_warn
from aoi_gym.support.checks import check_flag, check_integer, refuse_others
from aoi_gym.support.errors import InputError, require_extra

require_extra("jax", "gymnax")

from aoi_gym.jax_env.base import ENDLESS, FiveValues, JaxEnv  # noqa: E402
from aoi_gym.jax_env.mdps import MDPEnv  # noqa: E402
from aoi_gym.jax_env.sensors import FleetEnv, LinkEnv  # noqa: E402

__all__ = ["JaxEnv", "make"]

_ENVS: dict[str, Any] = {"scenario": LinkEnv, "fleet": FleetEnv, "mdp": MDPEnv}


def make(
    problem: ProblemLike = "paper",
    *,
    observation: str = "factored",
    multiplier: Any = None,
    action: str | None = None,
    hide_channel: bool = False,
    max_episode_steps: int | None = EPISODE_STEPS,
    legacy: bool = False,
    wrappers: Sequence[Callable[[Any], Any]] = (),
) -> tuple[JaxEnv, Any]:
    """Return a gymnax environment and its parameters, which hold the problem's tables.

    Args:
        problem: A link, a fleet or an MDP, in any form that `aoi_baselines.solve` takes.
        observation: As in the problem's Gymnasium environment. "factored" is a `Box` of integers.
        multiplier: The price of the cost in the reward, or on an MDP one for each cost. The default
            is 0. A compiled loop changes it with `params.replace(multiplier=...)`.
        action: On a fleet, "priorities" (the default) or "discrete".
        hide_channel: Show a link without its channel.
        max_episode_steps: When to truncate. None or -1 means never.
        legacy: Let `step` return five values, with one flag for the end of an episode, as rejax
            and most scripts for gymnax before 1.0 expect.
        wrappers: gymnax's wrappers to put around it, innermost first. Those take and give six
            values whatever they wrap, so only here does `legacy` hold outside them.
    """
    found = as_problem(or_warn(problem, "paper"), hide_channel=hide_channel)
    if found.key not in _ENVS:
        raise InputError(f"{found.noun} has no JAX environment; use its Gymnasium one")
    options = {"multiplier": multiplier, "action": action}
    options = {name: one for name, one in options.items() if one is not None}
    refuse_others(options, found.noun, {one.noun: one for one in _ENVS.values()})
    limit = ENDLESS if max_episode_steps in (None, -1) else max_episode_steps
    env: JaxEnv = _ENVS[found.key](found, observation, **options)
    legacy = check_flag("legacy", legacy)
    env._configure(check_integer("max_episode_steps", limit, 1, ENDLESS), legacy and not wrappers)
    for wrap in (*wrappers, *[FiveValues] * bool(legacy and wrappers)):
        env = wrap(env)
    return env, env.default_params
