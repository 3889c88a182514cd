"""Callbacks that price the budget, and that log scores."""

import logging
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from aoi_agents.sb3.reading.readers import Played
from aoi_agents.sb3.reading.records import record_setup
from aoi_agents.sb3.reading.setups import WAY_OUT, hides_channel
from aoi_agents.sb3.reading.tables import read_model
from aoi_baselines.kind import Kind, kind_of
from aoi_baselines.play.env_adapters import layers_of
from aoi_baselines.play.scores import score_quietly
from aoi_baselines.results import ScoreProtocol
from aoi_gym import InputError, Play
from aoi_gym.envs.infos import costs_of
from aoi_gym.problem import ProblemLike, as_problem
from aoi_gym.support.checks import check_flag, check_integer, check_number

# Stable-Baselines3 saves a model's attributes, so the controller's state is kept in one.
_STATE = "aoi_gym_multiplier"


class MultiplierCallback(BaseCallback):
    """Steer the multiplier with a PID controller, from the observed `info["cost"]` alone.

    The error is the observed rate less the budget, as a share of the budget. The integral term
    finds the price, and the other two damp the swings that it would cause alone. A tight budget
    needs a high price, so the controller's output is the price of the whole budget, and the
    multiplier is that over the budget. It starts from the environment's own multiplier.

    Its state is saved with the model, and a later `learn` goes on from there. To start afresh, give
    the environment a new multiplier: not the last one, the first one, or the default of an id.

    Args:
        budget: The mean cost to hold. The default is the problem's own. On an MDP with several
            budgets, each then has its own controller, and `multiplier` is a tuple.
        every: The steps between updates, over all environments.
        proportional, integral, derivative: The gains, for one update.
    """

    def __init__(
        self,
        budget: float | None = None,
        *,
        every: int = 8192,
        proportional: float = 0.2,
        integral: float = 0.05,
        derivative: float = 0.0,
    ) -> None:
        super().__init__()
        self._follows_scenario = budget is None
        self.budget: Any = 1.0 if budget is None else check_number("budget", budget)
        self.every = check_integer("every", every)
        self.gains = proportional, integral, derivative
        self.multiplier: Any = 0.0
        self._state: dict[str, Any] = {}

    def _on_training_start(self) -> None:
        envs = self.training_env
        record_setup(self.model)
        if not (budgets := kind_of(problem := envs.get_attr("problem", 0)[0]).budgets):
            raise InputError(f"{problem.noun} has no budget; leave out MultiplierCallback")
        if (kind := kind_of(problem)).criterion:
            raise InputError(
                f"MultiplierCallback holds a mean cost for each step, so it does not take "
                f"{kind.noun}; wrap the environment in VecLagrangian"
            )
        if self._follows_scenario:
            self.budget = _plain(budgets)
        elif len(budgets) > 1:
            raise InputError("this MDP has several budgets; set them with mdp.with_budget instead")
        elif problem.links:  # Its cost is a share of the slots.
            check_number("budget", self.budget, "(0, 1]")
        self._limits = np.atleast_1d(self.budget)
        # A budget of 0 is no unit, and a cost without a budget keeps its multiplier.
        self._units = np.where(np.isin(self._limits, (0, np.inf)), 1.0, np.abs(self._limits))
        given = _plain(envs.get_attr("multiplier", 0)[0])
        stored = getattr(self.model, _STATE, None)
        if stored and any(
            np.shape(one) in ((), np.shape(given)) and np.all(np.equal(given, one))
            for one in (stored["multiplier"], stored["first"], *_default_multipliers())
        ):
            self._state = {name: np.array(one, float) for name, one in stored.items()}
            self._state["sum"] = self._state["sum"] * (self._units / stored["budget"])
            self._set(stored["multiplier"])
        else:
            # `learn` has already set the count of steps back to 0.
            if stored is None and self.model._n_updates:
                logging.getLogger(__name__).warning(
                    "The model was trained before but holds no multiplier, so MultiplierCallback "
                    "starts from the environment's, %s. If training had reached another, make the "
                    "environment with that as multiplier=.",
                    given,
                )
            self.multiplier, zeros = given, dict.fromkeys(("error", "cost", "steps"), 0.0)
            self._state = {"first": given, "sum": given * self._units, **zeros}
        self._store()

    def _set(self, multiplier: Any) -> None:
        self.multiplier = _plain(multiplier)
        self.training_env.env_method("set_multiplier", self.multiplier)

    def _store(self) -> None:
        state = self._state | {"multiplier": self.multiplier, "budget": self._units}
        setattr(self.model, _STATE, {name: _plain(value) for name, value in state.items()})

    def _on_training_end(self) -> None:
        self._store()

    def _step_cost(self) -> Any:
        return np.sum([costs_of(info) for info in self.locals["infos"]], axis=0)

    def _on_step(self) -> bool:
        state = self._state
        state["cost"] = state["cost"] + self._step_cost()
        state["steps"] += len(self.locals["dones"])
        if state["steps"] >= self.every:
            proportional, integral, derivative = self.gains
            rate, is_limited = state["cost"] / state["steps"], self._limits < np.inf
            # Underspending cannot be worse than -1, so overspending is capped to match.
            error = np.clip(rate / self._units - self._limits / self._units, -1, 1) * is_limited
            total = np.maximum(0.0, state["sum"] + integral * error)
            price = total + proportional * error + derivative * (error - state["error"])
            state |= {"sum": total, "error": error, "cost": 0.0, "steps": 0}
            self._set(np.maximum(0.0, price / self._units))
            for k, own in enumerate(zip(np.ravel(rate), np.ravel(self.multiplier), strict=True)):
                end = f"_{k}" * (len(self._limits) > 1)
                self.logger.record(f"budget/rate{end}", float(own[0]))
                self.logger.record(f"budget/multiplier{end}", float(own[1]))
            self._store()
        return True


def _plain(values: Any) -> Any:
    """Return one float, or a tuple of several."""
    floats = np.ravel(values).astype(float).tolist()
    return tuple(floats) if len(floats) > 1 else floats[0]


def _default_multipliers() -> set[float]:
    ours = (spec for spec in gym.registry.values() if str(spec.entry_point).startswith("aoi_gym."))
    return {spec.kwargs.get("multiplier", 0.0) for spec in ours}


class ExactScoreCallback(BaseCallback):
    """Log the model's exact score under `exact/` every `every` steps, and at the end.

    It only reports. Picking a checkpoint by these scores would use the true channel. A model that
    `policy_from_model` would refuse is refused before it trains. The other arguments are that
    function's, and all are read from the environment unless they are given.

    Args:
        estimate: Score the training play since the last entry instead, and log that under
            `estimate/`. It works for any model under any wrappers, and includes the exploration.

    Attributes:
        history: The (step, score) pairs so far. A score is what `score` returns, and an estimate
            what `score_play` does.
    """

    def __init__(
        self,
        scenario: ProblemLike = None,
        *,
        every: int = 10_000,
        hide_channel: bool = False,
        deterministic: bool | None = None,
        estimate: bool = False,
    ) -> None:
        super().__init__()
        self.estimate = check_flag("estimate", estimate)
        if estimate and (scenario is not None or deterministic is not None):
            raise InputError(
                "an estimate is of the training play as it happens; leave out scenario and "
                "deterministic"
            )
        self.scenario = None if scenario is None else as_problem(scenario)
        self.every = check_integer("every", every)
        self.hide_channel, self.deterministic = hide_channel, deterministic
        self.history: list[tuple[int, ScoreProtocol]] = []

    def _on_training_start(self) -> None:
        if self.estimate:
            self._start_watching()
            return
        try:
            self._read()
        except InputError as error:
            if WAY_OUT not in str(error):
                raise
            hint = "ExactScoreCallback(estimate=True) scores its training play"
            raise InputError(f"{error}; {hint}") from None

    def _on_step(self) -> bool:
        last = self.history[-1][0] if self.history else 0
        if self.estimate:
            if self.num_timesteps // self.every != self._watched_until // self.every:
                self._record_play(self._take())
        elif self.num_timesteps // self.every != last // self.every:
            self._record()
        return True

    def _on_training_end(self) -> None:
        if self.estimate:
            self._stop_watching()
        else:
            if self.history and self.history[-1][0] == self.num_timesteps:
                self.history.pop()  # The last update came after it.
            self._record()
        self.logger.dump(self.num_timesteps)

    def _read(self) -> Played:
        return read_model(self.model, self.scenario, None, self.hide_channel, self.deterministic)

    def _record(self) -> None:
        problem, policy = self._read()
        self._log("exact", kind := kind_of(problem), kind.score(policy))

    def _start_watching(self) -> None:
        envs = self.training_env
        self._fleets = _supersuit_fleets(envs)
        if not (self._fleets or envs.has_attr("take_play")):
            raise InputError(
                "the model's environment is not an aoi-gym one; leave out the callback"
            )
        first, *others = [one.problem for one in self._fleets] or envs.get_attr("problem")
        if any(other != first for other in others):
            raise InputError("the environment's copies have different scenarios; give them one")
        self._kind = kind_of(first, hide_channel=self.hide_channel or hides_channel(envs))
        record_setup(self.model)
        self._call("start_recording")
        self._take()  # An earlier training may have ended in an error.
        self._last_play = Play()
        self._watched_until = self.model.num_timesteps

    def _call(self, method: str) -> list[Any]:
        """Call a method of each innermost environment, for this callback's own record."""
        if self._fleets:
            return [getattr(one, method)(id(self)) for one in self._fleets]
        return self.training_env.env_method(method, id(self))

    def _take(self) -> Play:
        return sum(self._call("take_play"), Play())

    def _stop_watching(self) -> None:
        rest = self._take()
        self._call("stop_recording")
        # A few slots at the end would make the last entry, which is read most, the least sure.
        if 0 < rest.slots < self._last_play.slots / 2:
            self.history.pop()
            rest = self._last_play + rest
        self._record_play(rest)

    def _record_play(self, play: Play) -> None:
        self._watched_until = self.num_timesteps
        if not play.slots:
            return
        self._last_play = play
        result, doubts = score_quietly(replace(play, problem=self._kind.problem))
        for doubt in doubts:
            logging.getLogger(__name__).warning("At step %d: %s", self.num_timesteps, doubt)
        self._log("estimate", self._kind, result)
        for end, gap in zip(("low", "high"), result.interval, strict=True):
            self.logger.record(f"estimate/relative_gap_{end}", gap)

    def _log(self, folder: str, kind: Kind, result: ScoreProtocol) -> None:
        self.history.append((self.num_timesteps, result))
        for name, value in kind.figures(result).items():
            self.logger.record(f"{folder}/{name}", value)


def _supersuit_fleets(envs: Any) -> list[Any]:
    """Return the fleets inside SuperSuit's vector of agents, which passes no call on."""
    layers = list(layers_of(envs))
    if not any(type(one).__module__.startswith("supersuit.vector") for one in layers):
        return []
    agents = (one.par_env.unwrapped for one in layers if "par_env" in vars(one))
    if fleets := [one.fleet_env for one in agents if hasattr(one, "fleet_env")]:
        return fleets
    raise InputError(
        "the fleets inside this SuperSuit environment cannot be reached; make it from "
        "aoi_gym.multiagent.parallel_env, with num_cpus=0"
    )
