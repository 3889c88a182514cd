"""`VecLagrangian`: the wrapper behind which an unchanged algorithm keeps its budgets."""

import inspect
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from aoi_agents.budget.prices import Prices
from aoi_agents.sb3.repricing import Repricer, repricer_of
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.envs.infos import costs_of
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Floats
from aoi_gym.support.hints import Info

# Stable-Baselines3 saves a model's attributes, so the controller's state is kept in one.
_STATE = "aoi_gym_prices"
# The prices move after the first rollout that brings a stretch to this many steps.
_LEAST_STRETCH = 1000
# The methods from which a model that is learning calls its environment.
_LEARNING = {"_setup_learn", "collect_rollouts"}


class VecLagrangian(VecEnvWrapper):
    """Prices each cost into the reward, so that a model learns to keep its budgets.

    The reward is centred and scaled by the recent play, and a PI controller sets each price from
    the overspend. So the units and the offsets of the reward and the costs do not matter.

    The wrapper finds the model that learns in it. It logs under `budget/` there, keeps its state in
    that model, so that a loaded model goes on from its prices, and whenever the prices move it
    writes the rewards in the model's rollout buffer or replay buffer anew.

    Args:
        venv: Any `VecEnv` whose infos have `cost`, or `costs` with an entry for each budget. The
            multiplier of an aoi-gym environment is set to 0.
        budgets: The limit on each cost's mean per step, with `math.inf` for none. The default is
            that of the aoi-gym problem inside.

    Attributes:
        training: Set it to False to hold the prices and the units, as for an evaluation.

    >>> from aoi_agents.sb3 import make_vec_env
    >>> VecLagrangian(make_vec_env("AoIMDP-HARQ-v0")).budgets
    (0.4,)
    """

    def __init__(self, venv: VecEnv, *, budgets: ArrayLike | None = None) -> None:
        if not isinstance(venv, VecEnv):
            raise InputError(
                f"VecLagrangian wraps a VecEnv, not a {type(venv).__name__}; use make_vec_env, or "
                "DummyVecEnv([lambda: env])"
            )
        super().__init__(venv)
        problems = venv.get_attr("problem") if venv.has_attr("take_play") else []
        self.budgets = _own_budgets(problems) if budgets is None else _checked(budgets)
        if problems and venv.has_attr("set_multiplier"):
            venv.env_method("set_multiplier", 0.0)
        self.training = True
        self._controller = Prices.start(len(self.budgets))
        self._is_limited = np.less(self.budgets, math.inf)
        self._levels = np.where(self._is_limited, self.budgets, 0)
        self._model: BaseAlgorithm | None = None
        self._repricer: Repricer | None = None
        self._overspent, self._stretch = np.zeros(len(self.budgets)), 0

    @property
    def multipliers(self) -> tuple[float, ...]:
        """The price of each cost now, in units of the inner reward for each unit of that cost."""
        return tuple(self._controller.multipliers.tolist())

    def reset(self) -> VecEnvObs:
        """Start new episodes. The prices stay."""
        if self._learner() is not None:
            self._overspent[:], self._stretch = 0, 0
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Play one step in every copy."""
        observations, rewards, dones, infos = self.venv.step_wait()
        model, overspend = self._learner(), self._costs(infos) - self._levels
        signals = np.column_stack([rewards, overspend * self._is_limited])
        if not np.isfinite(signals).all():
            raise InputError("a reward or a cost is not finite; mend the environment")
        spans = np.ones(self.num_envs)
        for copy in np.flatnonzero(dones):
            if not infos[copy].get("TimeLimit.truncated"):
                spans[copy] = _steps_to_come(self._model)
        repricer = self._repricer if model is not None else None
        if repricer:
            repricer.add(signals, spans, dones)
        # Play that is not the model's learning, such as an evaluation, moves nothing.
        if self.training and model is self._model:
            self._controller.observe(signals, spans)
            self._overspent += overspend.sum(axis=0)
            self._stretch += self.num_envs
            if self._stretch >= _LEAST_STRETCH and _ends_rollout(model):
                self._update()
        priced = self._controller.rewards(signals, spans).astype(np.float32)
        if repricer:
            repricer.gave(priced)
        return observations, priced, dones, infos

    def _costs(self, infos: list[Info]) -> Floats:
        """Return the costs of a step, shape (B, K)."""
        if not self.budgets:
            return np.zeros((self.num_envs, 0))
        try:
            costs = np.array([costs_of(info) for info in infos], float).reshape(self.num_envs, -1)
        except KeyError:
            raise InputError(
                'the environment gives no cost; put a number in info["cost"] at each step, or one '
                'for each budget in info["costs"]'
            ) from None
        except (TypeError, ValueError):
            raise InputError("each step's costs must be numbers, and equally many") from None
        if costs.shape[1] != len(self.budgets):
            raise InputError(
                f"the environment gives {costs.shape[1]} costs for {len(self.budgets)} budgets; "
                "give a budget for each cost, with math.inf for none"
            )
        return costs

    def _update(self) -> None:
        overspend = self._overspent / self._stretch
        self._controller.update(overspend * self._is_limited, *_gains(self._model, self._stretch))
        self._overspent[:], self._stretch = 0, 0
        if self._model is None:
            return
        state = {name: np.array(value).tolist() for name, value in vars(self._controller).items()}
        setattr(self._model, _STATE, state)
        for k, cost in enumerate((overspend + self._levels).tolist()):
            end = f"_{k}" * (len(overspend) > 1)
            self._model.logger.record(f"budget/cost{end}", cost)
            self._model.logger.record(f"budget/multiplier{end}", self.multipliers[k])
        if self._repricer:
            self._repricer.reprice(self._controller)

    def _learner(self) -> BaseAlgorithm | None:
        """Return the model whose `learn` is calling, if it learns in this environment.

        Stable-Baselines3 never tells an environment of its model, so it is found among the callers.
        """
        frame = inspect.currentframe()
        while frame is not None and frame.f_code.co_name not in _LEARNING:
            if frame.f_code.co_name == "on_step":  # A callback is playing, and not the model.
                return None
            frame = frame.f_back
        model = frame and frame.f_locals.get("self")
        if not isinstance(model, BaseAlgorithm) or not self._is_inside(model.env):
            return None
        if model is not self._model:
            self._restore(model)
        return model

    def _is_inside(self, env: VecEnv | None) -> bool:
        while env is not self and isinstance(env, VecEnvWrapper):
            env = env.venv
        return env is self

    def _restore(self, model: BaseAlgorithm) -> None:
        if stored := getattr(model, _STATE, None):
            if len(stored["multipliers"]) != len(self.budgets):
                raise InputError(
                    f"the model was trained with {len(stored['multipliers'])} budgets, and this "
                    f"environment has {len(self.budgets)}; to start the prices afresh, delete "
                    f"model.{_STATE}"
                )
            arrays = {
                name: np.array(value, float) for name, value in stored.items() if name != "steps"
            }
            self._controller = Prices(**arrays, steps=stored["steps"])
        self._repricer = repricer_of(model)
        self._model = model


def _own_budgets(problems: list[Problem]) -> tuple[float, ...]:
    budgets = {kind_of(problem).budgets for problem in problems}
    if len(budgets) != 1:
        cause = "the copies have different budgets" if budgets else "this is no aoi-gym environment"
        raise InputError(f"{cause}; give the limit on each mean cost per step, as in budgets=0.4")
    return budgets.pop()


def _checked(budgets: Any) -> tuple[float, ...]:
    try:
        limits = np.atleast_1d(np.array(budgets, float))
    except (TypeError, ValueError):
        limits = np.array([math.nan])
    if limits.ndim != 1 or not (limits > -math.inf).all():
        raise InputError(f"budgets must be a number, or one for each cost, not {budgets!r}")
    return tuple(limits.tolist())


def _gains(model: BaseAlgorithm | None, stretch: int) -> tuple[float, float]:
    """Return the proportional and the integral gain of one update."""
    if isinstance(model, OffPolicyAlgorithm):  # A greedy policy jumps with the price.
        return 0.3, 0.1
    # A long rollout has less noise, and leaves fewer updates in which to find the price.
    return 3.0, min(0.2 * math.sqrt(stretch / 1024), 0.6)


def _ends_rollout(model: BaseAlgorithm | None) -> bool:
    """A policy is fixed during a rollout, so its overspend must count only once."""
    buffer = getattr(model, "rollout_buffer", None)
    return buffer is None or buffer.pos == buffer.buffer_size - 1


def _steps_to_come(model: BaseAlgorithm | None) -> float:
    """Return the discounted number of steps from one on. Without a model it is SB3's default."""
    if (discount := getattr(model, "gamma", 0.99)) >= 1:
        raise InputError(
            "VecLagrangian cannot centre the rewards of episodes that terminate without a "
            "discount; give the model a gamma below 1"
        )
    return 1 / (1 - discount)
