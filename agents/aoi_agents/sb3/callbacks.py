"""Callbacks that price the budget, and that log exact scores."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from aoi_agents.sb3.reading.records import record_setup
from aoi_agents.sb3.reading.tables import Played, read_model
from aoi_baselines import score, score_fleet
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.fleet import FleetLike, as_problem
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import check_integer, check_number


class MultiplierCallback(BaseCallback):
    """Steer the multiplier with a PID controller, from the observed `info["cost"]` alone.

    The error is the observed rate less the budget, as a share of the budget. The integral term
    finds the price, and the other two damp the swings that it would cause alone. A tight budget
    needs a high price, so the controller's output is the price of the whole budget, and the
    multiplier is that over the budget. It starts from the environment's own multiplier.

    Args:
        budget: The rate to hold. The default is the scenario's budget.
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
        self.budget = 1.0 if budget is None else check_number("budget", budget, "(0, 1]")
        self.every = check_integer("every", every)
        self.gains = proportional, integral, derivative
        self.multiplier = 0.0
        self._sum = self._error = self._cost = 0.0
        self._steps = 0

    def _on_training_start(self) -> None:
        if isinstance(record_setup(self.model).scenario, Fleet):
            raise InputError("a fleet has a capacity and no budget; leave out MultiplierCallback")
        if self._follows_scenario:
            self.budget = self.training_env.get_attr("scenario", 0)[0].budget
        self.multiplier = self.training_env.get_attr("multiplier", 0)[0]
        self._sum = self.multiplier * self.budget

    def _on_step(self) -> bool:
        self._cost += sum(info["cost"] for info in self.locals["infos"])
        self._steps += len(self.locals["infos"])
        if self._steps >= self.every:
            proportional, integral, derivative = self.gains
            rate = self._cost / self._steps
            # Underspending cannot be worse than -1, so overspending is capped to match.
            error = min(1.0, rate / self.budget - 1)
            self._sum = max(0.0, self._sum + integral * error)
            price = self._sum + proportional * error + derivative * (error - self._error)
            self.multiplier = max(0.0, price / self.budget)
            self._error, self._cost, self._steps = error, 0.0, 0
            self.training_env.env_method("set_multiplier", self.multiplier)
            self.logger.record("budget/rate", rate)
            self.logger.record("budget/multiplier", self.multiplier)
        return True


class ExactScoreCallback(BaseCallback):
    """Log the model's exact score under `exact/` every `every` steps, and at the end.

    It only reports. Picking a checkpoint by these scores would use the true channel. A model that
    `policy_from_model` would refuse is refused before it trains. The other arguments are that
    function's, and all are read from the environment unless they are given.

    Attributes:
        history: The (step, score) pairs so far. On a fleet a score is a `FleetScore`.
    """

    def __init__(
        self,
        scenario: ScenarioLike | FleetLike = None,
        *,
        every: int = 10_000,
        hide_channel: bool = False,
        deterministic: bool | None = None,
    ) -> None:
        super().__init__()
        self.scenario = None if scenario is None else as_problem(scenario)
        self.every = check_integer("every", every)
        self.hide_channel, self.deterministic = hide_channel, deterministic
        self.history: list[tuple[int, Any]] = []

    def _on_training_start(self) -> None:
        self._read()

    def _on_step(self) -> bool:
        last = self.history[-1][0] if self.history else 0
        if self.num_timesteps // self.every != last // self.every:
            self._record()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # The last update came after it.
        self._record()
        self.logger.dump(self.num_timesteps)

    def _read(self) -> Played:
        return read_model(self.model, self.scenario, None, self.hide_channel, self.deterministic)

    def _record(self) -> None:
        scenario, policy, hide_channel = self._read()
        if isinstance(scenario, Fleet):
            self.history.append((self.num_timesteps, score_fleet(scenario, policy)))
            fields = vars(self.history[-1][1])
            for name in ("penalty", "half_width"):
                self.logger.record(f"exact/{name}", fields[name])
            self.logger.record(
                f"exact/relative_gap_to_{fields['reference']}", fields["relative_gap"]
            )
            return
        result = score(scenario, policy, hide_channel=hide_channel)
        self.history.append((self.num_timesteps, result))
        for name in ("relative_gap", "lagrangian_gap", "gap", "excess_rate"):
            self.logger.record(f"exact/{name}", getattr(result, name))
        for name in ("penalty", "violation", "rate"):
            self.logger.record(f"exact/{name}", getattr(result.metrics, name))
