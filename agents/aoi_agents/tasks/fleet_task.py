"""What the learner of a fleet is given."""

from typing import Any, cast

import numpy as np

from aoi_agents.inference.rules import Rules
from aoi_agents.tasks.reported_copies import copy_policy
from aoi_agents.tasks.step_counter import StepCounter
from aoi_agents.tasks.task import BaseTask
from aoi_baselines.fleets.estimation import default_runs
from aoi_gym import ConstrainedMDP, Fleet, InputError, Scenario
from aoi_gym.fleet.observations import MODES, on_observations
from aoi_gym.fleet.policies import TablePolicy, check_fits, transmit_tables
from aoi_gym.fleet.sensors import SensorStates
from aoi_gym.fleet.serving import served
from aoi_gym.support.checks import check_choice, check_integer
from aoi_gym.support.hints import Env, Envs


class MDPRules:
    """What a learner knows of a fleet's MDP: nothing of its transitions or its penalties."""

    def __init__(self, mdp: ConstrainedMDP, states: SensorStates) -> None:
        self.shape, self.states = states.shape, mdp.states
        self.can_send = states.as_table(states.can_send)


class FleetTask(BaseTask):
    """One training run on a fleet. A step is one slot of the whole fleet.

    `train` makes it, and passes it to the agent.

    Attributes:
        size, capacity, weights, shapes, access: As in the `Fleet`.
        sensors: For each sensor, the attributes that describe the link of a `Task`. Neither the
            channels nor which sensors share one are part of it. For an MDP it has `shape`, `states`
            and `can_send`, which is a table of that shape.
        is_fleet, steps, played, network_observation, rng, settings, model: As in `Task`.
    """

    is_fleet, network_observation = True, "features"

    def __init__(self, seed: np.random.SeedSequence, counter: StepCounter) -> None:
        super().__init__(seed, counter)
        self._fleet = fleet = cast(Fleet, counter.kind.problem)
        self.size, self.capacity, self.weights = fleet.size, fleet.capacity, fleet.weights
        self.shapes, self.access = fleet.shapes.copy(), fleet.access
        self.sensors: list[Any] = [
            Rules(sensor) if isinstance(sensor, Scenario) else MDPRules(sensor, states)
            for sensor, states in zip(fleet.sensors, fleet.sensor_states, strict=True)
        ]

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "budget", "result", "num_states", "num_actions", "allowed", "entries"):
            raise LinkOnlyError(
                f"a fleet's task has no {name}, so this agent is for one link; let it check "
                "task.is_fleet, and then use task.shapes and task.capacity"
            )
        raise AttributeError(f"a fleet's task has no {name!r}")

    def make_env(self, *, observation: str = "factored", action: str = "priorities") -> Env:
        """Return an endless `AoIFleet-v0`. The run's seed seeds it.

        Args:
            observation, action: As for `AoIFleetEnv`.
        """
        return cast(Env, self._make(None, observation, action=action))

    def make_vec(
        self, num_envs: int, *, observation: str = "factored", action: str = "priorities"
    ) -> Envs:
        """Return `num_envs` endless copies as a vector environment, seeded likewise."""
        envs = self._make(check_integer("num_envs", num_envs), observation, action=action)
        return cast(Envs, envs)

    def report(self, policy: Any, *, observation: str | None = None) -> None:
        """Hand in the best policy so far. Nothing comes back: scores never steer a run.

        Args:
            policy: A `PriorityTables`, or any function from a batch of observations to priorities,
                shape (B, N). A function is copied as it stands and scored, but cannot be saved.
                It may have memory, with a row for each of the B runs. N is the number of sensors.
            observation: What the function takes: "factored" for integers of shape (B, N, k), or
                "features" for the environment's floats. An agent that plays on features must say.

        Under random access the policy is what `score_fleet` takes there: a table of transmit
        probabilities or a function of one sensor's observation, for all or in a list for each.
        """
        if self._fleet.is_random:
            first = policy[0] if isinstance(policy, list | tuple) and policy else policy
            is_function = callable(first) and not isinstance(first, TablePolicy)
            mode = self._mode_of(observation) if is_function else "factored"
            self._counter.take(transmit_tables(self._fleet, policy, mode))
            return
        if not callable(policy):
            raise InputError(
                "a fleet's policy is a PriorityTables, or a function from observations of shape "
                f"(B, N, k) to priorities, not a {type(policy).__name__}"
            )
        check_fits(policy, self.shapes)
        if not isinstance(policy, TablePolicy):
            mode = check_choice("observation", self._mode_of(observation), MODES)
            policy = on_observations(mode, self._fleet, copy_policy(policy))
        if not self._counter.reported:
            trial = copy_policy(policy, quiet=True)
            rows = default_runs(self._fleet)  # As many as it will be scored with.
            served(
                trial(self._fleet.observations([np.zeros(rows, np.int64)] * self.size)),
                (rows, self.size),
                1,
            )
        self._counter.take(policy)

    def _mode_of(self, observation: str | None) -> str:
        if observation is None and "features" in self._modes.used:
            raise InputError(
                'the agent plays on "features", so say what its function takes: task.report('
                'policy, observation="features") for floats with a row for each run, or "factored" '
                "for integers of shape (B, N, k), which is what policy_from_model's functions take"
            )
        return observation or "factored"


class LinkOnlyError(InputError, AttributeError):
    """A clear error on the command line, which `hasattr` still takes for a no."""
