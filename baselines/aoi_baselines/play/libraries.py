"""Tell other libraries' objects apart without importing them, and say what to pass for each."""

from aoi_gym.support.errors import InputError

# By package, for its objects that hold an environment but cannot be played as one.
_INSTEAD = {
    "d3rlpy": (
        "pass the environment that get_minari returns, or one from gym.make, with "
        "`lambda observation: algorithm.predict(observation[None])[0]` as the agent"
    ),
    "minari": "pass dataset.recover_environment(), with the agent that learned from the dataset",
    "pettingzoo": "pass aoi_gym.multiagent.parallel_env(fleet), which may have parallel wrappers",
    "ray": (
        'for an RLlib runner put "record": True in env_config, sample, and use '
        '`score_play(runner.env.unwrapped.call("take_play"))`'
    ),
    "skrl": (
        "pass wrap_env(gym.make(...)) or wrap_env(gym.make_vec(...)), with `lambda observations: "
        "agent.act(observations, None, timestep=0, timesteps=0)[0]` as the agent"
    ),
    "stable_baselines3": "pass model.get_env(), or an environment like it, and then the model",
    "supersuit": "pass the PettingZoo environment from before it was made a vector of agents",
    "tianshou": (
        "pass one of the Gymnasium environments, made as for Tianshou's vector environment, with "
        "policy.compute_action as the agent"
    ),
    "torchrl": (
        "pass a GymEnv or a GymWrapper of an aoi-gym environment, alone or in a TransformedEnv or "
        "a SerialEnv, with the policy as the agent"
    ),
}


def is_a(value: object, package: str, name: str) -> bool:
    """Say whether `value` is an instance of the class of that name in `package`.

    >>> import pathlib
    >>> is_a(pathlib.Path(), "pathlib", "PurePath"), is_a(pathlib.Path(), "torchrl", "PurePath")
    (True, False)
    """
    return (package, name) in _ancestry(value)


def not_an_environment(value: object) -> InputError:
    """Return the refusal of something that was given as `env`."""
    fixes = (_INSTEAD[package] for package, _ in _ancestry(value) if package in _INSTEAD)
    return InputError(
        f"env must be an aoi-gym environment, under any wrappers, not {type(value).__name__}; "
        + next(fixes, "for a scenario use rollout")
    )


def _ancestry(value: object) -> list[tuple[str, str]]:
    return [(kind.__module__.partition(".")[0], kind.__name__) for kind in type(value).__mro__]
