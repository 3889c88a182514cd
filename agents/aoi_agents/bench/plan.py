"""What a benchmark runs."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aoi_agents.registry import default_steps, load_agent
from aoi_gym import InputError, Scenario, as_scenario
from aoi_gym.link.scenario import ScenarioLike
from aoi_gym.support.checks import check_choice, check_integer
from aoi_gym.support.files import PathLike

# Published results name a suite, so a suite never changes. A new one gets a new version.
SUITES = {
    "v1": (
        "paper",
        "tight-budget",
        "scarce-budget",
        "memoryless",
        "long-memory",
        "on-off",
        "fading",
        "rare",
    ),
}
DEFAULT_AGENTS = ("psrl", "differential-q")
MAX_SEEDS = 10_000


class Job(NamedTuple):
    """One run: all that a worker needs."""

    agent: str
    scenario_name: str
    repeat: int
    scenario: Scenario
    steps: int
    seed: int


@dataclass(frozen=True)
class Plan:
    """The settings of a benchmark. `make_plan` builds and checks them.

    Attributes:
        steps: Each agent's name, with its steps for a run.
        scenarios: Each scenario, by name.
        seeds: The runs of each agent on each scenario.
        seed: The root of all their seeds.
    """

    steps: Mapping[str, int]
    scenarios: Mapping[str, Scenario]
    seeds: int
    seed: int

    def jobs(self) -> list[Job]:
        """Return every run. A run's seed depends on its scenario and its repeat, not on order."""
        return [
            Job(agent, name, repeat, scenario, steps, self._seed(name, repeat))
            for agent, steps in self.steps.items()
            for name, scenario in self.scenarios.items()
            for repeat in range(self.seeds)
        ]

    def _seed(self, name: str, repeat: int) -> int:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(zlib.crc32(name.encode()), repeat))
        return int(sequence.generate_state(1)[0])


def make_plan(
    *,
    agents: Sequence[str] = DEFAULT_AGENTS,
    scenarios: Sequence[PathLike] | Mapping[str, ScenarioLike] | None = None,
    suite: str = "v1",
    seeds: int = 5,
    steps: int | None = None,
    seed: int = 0,
) -> Plan:
    """Return a checked plan.

    Args:
        agents: Built-in names, or "module:name" for your own.
        scenarios: Presets' names and files' paths, or a dict of named scenarios. The default is
            the whole `suite`.
        seeds: The runs of each agent on each scenario.
        steps: The steps of every run. The default is each agent's own.
        seed: The root of all seeds.
    """
    if isinstance(agents, str) or isinstance(scenarios, str):
        raise InputError("agents and scenarios are lists; put a single name in brackets")
    check_choice("suite", suite, SUITES)
    scenarios = SUITES[suite] if scenarios is None else scenarios
    if not isinstance(scenarios, Mapping):
        names = [Path(one).stem for one in scenarios]
        if len(set(names)) < len(names):
            raise InputError("two scenarios have the same name; drop one or rename its file")
        scenarios = dict(zip(names, scenarios, strict=True))
    if not agents or not scenarios:
        raise InputError("a benchmark needs at least one agent and one scenario")
    plan = Plan(
        {
            one: check_integer("steps", default_steps(one) if steps is None else steps)
            for one in agents
        },
        {name: as_scenario(scenario) for name, scenario in scenarios.items()},
        check_integer("seeds", seeds, 1, MAX_SEEDS),
        check_integer("seed", seed, 0),
    )
    for agent in agents:
        load_agent(agent)
    return plan
