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
from aoi_agents.tasks.meter import Meter
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.envs.infos import costs_of
from aoi_gym.mdp.clock import Clock
from aoi_gym.problem import Problem
from aoi_gym.support.checks import Flags, Floats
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
            that of the aoi-gym problem inside. If that has a discount, a horizon or durations, a
            budget means what it does there. Give the model that discount as `gamma`, or else 1.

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
        kinds = {(kind.clock, kind.criterion) for kind in map(kind_of, problems)}
        if len(kinds) > 1:
            raise InputError("the copies have different criteria; give them one")
        clock, self._criterion = kinds.pop() if kinds else (Clock(), "")
        self._meter = Meter(clock, self.num_envs)
        self._levels = np.where(self._is_limited, self.budgets, 0) / clock.length
        self._model: BaseAlgorithm | None = None
        self._repricer: Repricer | None = None
        # Since the last update: the weighted sums of each overspend, of 1 and of the spans.
        self._sums, self._stretch = np.zeros(len(self.budgets) + 2), 0

    @property
    def multipliers(self) -> tuple[float, ...]:
        """The price of each cost now, in units of the inner reward for each unit of that cost."""
        return tuple(self._controller.multipliers.tolist())

    def reset(self) -> VecEnvObs:
        """Start new episodes. The prices stay."""
        if self._learner() is not None:
            self._sums[:], self._stretch = 0, 0
        self._meter.restart()
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Play one step in every copy."""
        observations, rewards, dones, infos = self.venv.step_wait()
        model, terminated = self._learner(), np.zeros(self.num_envs, bool)
        for copy in np.flatnonzero(dones):
            terminated[copy] = not infos[copy].get("TimeLimit.truncated")
        weights, lengths, spans = self._time(terminated, dones, infos)
        overspend = self._costs(infos) - lengths[:, None] * self._levels
        signals = np.column_stack([rewards, overspend * self._is_limited])
        if not np.isfinite(signals).all():
            raise InputError("a reward or a cost is not finite; mend the environment")
        repricer = self._repricer if model is not None else None
        if repricer:
            repricer.add(signals, spans, dones)
        # Play that is not the model's learning, such as an evaluation, moves nothing.
        if self.training and model is self._model:
            self._controller.observe(signals, spans, terminated)
            sums = np.column_stack([overspend, np.ones(self.num_envs), lengths])
            self._sums += (weights[:, None] * sums).sum(axis=0)
            self._stretch += self.num_envs
            if self._stretch >= _LEAST_STRETCH and _ends_rollout(model):
                self._update()
        priced = self._controller.rewards(signals, spans).astype(np.float32)
        if repricer:
            repricer.gave(priced)
        return observations, priced, dones, infos

    def _time(
        self, terminated: Flags, dones: Flags, infos: list[Info]
    ) -> tuple[Floats, Floats, Floats]:
        """Return each step's weight and span in the problem, and its span for the model."""
        spans = np.ones(self.num_envs)
        if self._criterion:
            spans = np.array([info.get("duration", 1.0) for info in infos])
        own = spans
        if terminated.any():
            clock = _clock_of(self._model, self._meter.clock.horizon)
            own = clock.spans(self._meter.times, terminated, spans)
        if not self._criterion:
            return spans, spans, own
        found = self._meter.step(terminated, spans)
        self._meter.restart(dones)
        return *found, own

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
        overspend, spent = self._sums[:-2] / self._sums[-2:, None].clip(1e-300)
        self._controller.update(overspend * self._is_limited, *_gains(self._model, self._stretch))
        self._sums[:], self._stretch = 0, 0
        if self._model is None:
            return
        state = {name: np.array(value).tolist() for name, value in vars(self._controller).items()}
        setattr(self._model, _STATE, state)
        for k, cost in enumerate(((spent + self._levels) * self._meter.clock.length).tolist()):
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
            arrays: dict[str, Any] = {name: np.array(one, float) for name, one in stored.items()}
            self._controller = Prices(**arrays | {"steps": stored["steps"], "span": stored["span"]})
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


def _clock_of(model: BaseAlgorithm | None, horizon: int | None) -> Clock:
    """Return the model's own discount with this horizon. Without a model it is SB3's default."""
    if (discount := getattr(model, "gamma", 0.99)) >= 1 and horizon is None:
        raise InputError(
            "VecLagrangian cannot centre the rewards of episodes that terminate without a "
            "discount; give the model a gamma below 1"
        )
    return Clock(min(max(discount, 1e-9), 1), horizon)
