"""Normalizers keep their statistics during a score, and a model is never played without its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from aoi_baselines.play.env_adapters import layers_of, torchrl_layers
from aoi_baselines.play.libraries import is_a
from aoi_gym.support.errors import InputError

_UPDATES = "update_running_mean"
_FIX = (
    "pass model.get_env() or what VecNormalize.load returns, or as the agent pass `lambda seen: "
    "model.predict(normalizer.normalize_obs(seen))[0]`"
)


class _Remote:
    """Sets an attribute of the wrappers in other processes."""

    def __init__(self, call: Callable[..., Any]) -> None:
        vars(self)["call"] = call

    def __setattr__(self, name: str, value: object) -> None:
        vars(self)["call"]("set_wrapper_attr", name, value)


@contextmanager
def frozen_statistics(env: Any) -> Iterator[None]:
    """Keep normalizers from learning, since a model's score depends on their statistics.

    They are Stable-Baselines3's `VecNormalize`, Gymnasium's `NormalizeObservation` and
    `NormalizeReward`, and TorchRL's `VecNorm` and `VecNormV2`.
    """
    learning = [
        (transform, "frozen", False)
        for layer in torchrl_layers(env)
        if is_a(layer, "torchrl", "TransformedEnv")
        for transform in layer.transform.modules()
        if vars(transform).get("frozen") is False
    ]
    for layer in layers_of(env):
        if "venv" in vars(layer) and vars(layer).get("training"):
            learning.append((layer, "training", True))
        elif vars(layer).get(f"_{_UPDATES}"):
            learning.append((layer, _UPDATES, True))
        elif is_a(layer, "gymnasium", "AsyncVectorEnv"):
            if all(layer.call("has_wrapper_attr", _UPDATES)) and all(layer.get_attr(_UPDATES)):
                learning.append((_Remote(layer.call), _UPDATES, True))
        elif is_a(layer, "stable_baselines3", "SubprocVecEnv") and (
            layer.has_attr(_UPDATES) and all(layer.get_attr(_UPDATES))
        ):
            learning.append((_Remote(layer.env_method), _UPDATES, True))
    try:
        for normalizer, switch, before in learning:
            setattr(normalizer, switch, not before)
        yield
    finally:
        for normalizer, switch, before in learning:
            setattr(normalizer, switch, before)


def check_statistics(model: Any, env: Any, first: Any) -> None:
    """Refuse a model that trained under `VecNormalize`, if `env` does not show it the same.

    Args:
        first: The first observation. Ours have no negative entry, but a reset's age is below the
            mean, so a normalized one has.
    """
    own, given = _normalizer(getattr(model, "env", None)), _normalizer(env)
    last: Any = getattr(model, "_last_obs", None)
    raw: Any = getattr(model, "_last_original_obs", None)
    was_normalized = isinstance(last, np.ndarray) and raw is not None and last.min() < 0
    if own is None and (not was_normalized or np.array_equal(last, raw)):
        return
    if own is not None and given is not None:
        pairs = (own.obs_rms.mean, given.obs_rms.mean), (own.obs_rms.var, given.obs_rms.var)
        if not all(np.shape(a) == np.shape(b) and np.allclose(a, b, 0.01, 1e-6) for a, b in pairs):
            raise InputError(f"this VecNormalize has other statistics than the model's; {_FIX}")
    elif given is not None and given.obs_rms.count >= model.num_timesteps:
        return  # It has seen a whole training, so it was loaded.
    elif isinstance(first, np.ndarray) and first.min() >= 0:
        raise InputError(
            f"the model trained under VecNormalize, and env lacks its statistics; {_FIX}"
        )


def _normalizer(env: Any) -> Any:
    found = (one for one in layers_of(env) if is_a(one, "stable_baselines3", "VecNormalize"))
    used = (one for one in found if one.norm_obs and not isinstance(one.obs_rms, dict))
    return None if env is None else next(used, None)
