"""What a benchmark runs."""

import os
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from aoi_agents.runs.registry import (
    agent_name,
    check_takes,
    default_agent,
    default_steps,
    load_agent,
    takes,
)
from aoi_agents.tasks.task import Agent
from aoi_agents.training import check_confidence
from aoi_baselines.kind import kind_of
from aoi_gym import InputError, random_scenario
from aoi_gym.link.family import drawn_name, drawn_seed
from aoi_gym.problem import Problem, ProblemLike, as_problem
from aoi_gym.support.checks import check_choice, check_integer
from aoi_gym.support.files import PathLike
from aoi_gym.support.user_code import names_code

# Published results name a suite, so a suite never changes. A new one gets a new version.
_V1 = (
    "paper",
    "tight-budget",
    "scarce-budget",
    "memoryless",
    "long-memory",
    "on-off",
    "fading",
    "rare",
)
_V2 = (*_V1, "mean-age", "retries", "hidden", "fleet-3", "fleet-10", "fleet-100")
_V3 = (*_V2, "arrivals", "battery", "duty-cycle", "aloha-3", "aloha-10", "aloha-50")
_MDPS = ("power", "harq", "incorrect-information", "version-age", "query-age", "random-delay")
_V4 = (*_V3, *_MDPS, "remote-estimation")
_V5 = (*_V4, "river-swim", "access-control", "safe-lake", "update-or-wait")
SUITES = {"v1": _V1, "v2": _V2, "v3": _V3, "v4": _V4, "v5": _V5}
"""The presets of each suite, by its name."""
DEFAULT_AGENTS = ("psrl", "differential-q")
MAX_SEEDS, MAX_DRAWN = 10_000, 1_000


class Job(NamedTuple):
    """One run: all that a worker needs. `pickled` is an agent that it could not import."""

    agent: str
    scenario_name: str
    repeat: int
    scenario: Problem
    steps: int
    seed: int
    pickled: bytes | None = None
    confidence: float | None = None


@dataclass(frozen=True)
class Plan:
    """The settings of a benchmark. `make_plan` builds and checks them.

    Attributes:
        steps: Each agent's name, with its steps for a run.
        scenarios: Each problem, by name.
        seeds: The runs of each agent on each scenario.
        seed: The root of all their seeds.
        pickled: The agents that were given as functions, by name. They are not stored.
        confidence: As for `train`.
        published: Whether it holds the published board's runs, which are then not run again.
    """

    steps: Mapping[str, int]
    scenarios: Mapping[str, Any]
    seeds: int
    seed: int
    pickled: Mapping[str, bytes] | None = field(default=None, repr=False, compare=False)
    confidence: float | None = None
    published: bool = False

    def jobs(self) -> list[Job]:
        """Return every run. A run's seed depends on its scenario and its repeat, not on order.

        A built-in agent has no runs on a kind of problem that it is not made for.
        """
        pickled = self.pickled or {}
        return [
            Job(
                agent,
                name,
                repeat,
                scenario,
                steps,
                self._seed(name, repeat),
                pickled.get(agent),
                self.confidence,
            )
            for agent, steps in self.steps.items()
            for name, scenario in self.scenarios.items()
            if takes(agent, scenario)
            for repeat in range(self.seeds)
        ]

    def _seed(self, name: str, repeat: int) -> int:
        sequence = np.random.SeedSequence(
            self.seed, spawn_key=(zlib.crc32(name.encode(errors="backslashreplace")), repeat)
        )
        return int(sequence.generate_state(1)[0])


def make_plan(
    *,
    agents: Sequence[str | Agent] = DEFAULT_AGENTS,
    scenarios: Sequence[PathLike] | Mapping[str, ProblemLike] | None = None,
    suite: str = "v1",
    seeds: int = 5,
    steps: int | None = None,
    seed: int = 0,
    confidence: float | None = None,
    draw: int | None = None,
    kinds: Sequence[str] | None = None,
) -> Plan:
    """Return a checked plan.

    Args:
        agents: Built-in names, "module:name" for your own, or the functions themselves, such as
            those of a notebook. The default is psrl and differential-q, for a task with random
            access independent-pg, and for an MDP tabular-psrl.
        scenarios: Presets' names, files' paths and `module:name`s, or a dict of named problems.
            The default is the `suite`, less any task that none of the agents is made for.
        seeds: The runs of each agent on each scenario.
        steps: The steps of every run. The default is each agent's own.
        seed: The root of all seeds.
        confidence: As for `train`. Each run also keeps the score that it would have had without.
        draw: Run on this many links of `random_scenario`, in place of the suite and beside any
            `scenarios`. Their seeds count up from `1000 * seed`.
        kinds: Keep only the tasks of these boards: "links", "fleets", "random-access" or "mdps".
    """
    if isinstance(agents, str) or callable(agents):
        raise InputError("agents and scenarios are lists; put a single name in brackets")
    check_choice("suite", suite, SUITES)
    named = {agent_name(agent): agent for agent in agents}
    is_suite = scenarios is None and draw is None
    problems = named_problems(SUITES[suite] if is_suite else scenarios or ())
    problems = of_kinds(problems | _drawn(draw, seed), kinds)
    if agents is DEFAULT_AGENTS and problems:
        offered = dict.fromkeys([*DEFAULT_AGENTS, *map(default_agent, problems.values())])
        agents = [one for one in offered if any(takes(one, own) for own in problems.values())]
        named = {agent_name(agent): agent for agent in agents}
    if is_suite:  # If none is left, the checks below say what does not fit.
        problems = {name: one for name, one in problems.items() if _is_run(named, one)} or problems
    if not agents or not problems:
        raise InputError("a benchmark needs at least one agent and one scenario")
    if any(named[agent_name(agent)] != agent for agent in agents):
        raise InputError("two agents have the same name; define each as a function with its own")
    plan = Plan(
        {
            name: check_integer("steps", default_steps(name) if steps is None else steps)
            for name in named
        },
        problems,
        check_integer("seeds", seeds, 1, MAX_SEEDS),
        check_integer("seed", seed, 0),
    )
    pickled = {name: _pickle(agent, problems) for name, agent in named.items()}
    for problem in plan.scenarios.values():
        confidence = check_confidence(confidence, problem)
        if not _is_run(named, problem):
            check_takes(next(iter(named)), problem)
    for name in named:
        if not any(takes(name, problem) for problem in plan.scenarios.values()):
            check_takes(name, problem)
    sent = {name: one for name, one in pickled.items() if one}
    return replace(plan, pickled=sent, confidence=confidence)


def named_problems(
    scenarios: Sequence[PathLike] | Mapping[str, ProblemLike],
) -> dict[str, Problem]:
    """Return the checked problems, by the names that they have in a benchmark."""
    if isinstance(scenarios, str):
        raise InputError("agents and scenarios are lists; put a single name in brackets")
    if not isinstance(scenarios, Mapping):
        if not all(isinstance(one, str | os.PathLike) for one in scenarios):
            raise InputError('these scenarios need names; give a dict, as in {"mine": scenario}')
        names = [str(one) if names_code(str(one)) else Path(one).stem for one in scenarios]
        if len(set(names)) < len(names):
            raise InputError("two scenarios have the same name; drop one or rename its file")
        scenarios = dict(zip(names, scenarios, strict=True))
    problems = {name: as_problem(one) for name, one in scenarios.items()}
    for name, problem in problems.items():
        problem.check_storable()
        if drawn_seed(name) is not None and problem != as_problem(name):
            raise InputError(f"{name} is the name of another link, a drawn one; rename yours")
    return problems


def _drawn(count: int | None, seed: int) -> dict[str, Problem]:
    if count is None:
        return {}
    first = MAX_DRAWN * check_integer("seed", seed, 0)
    seeds = range(first, first + check_integer("draw", count, 1, MAX_DRAWN))
    return {drawn_name(one): random_scenario(one) for one in seeds}


def of_kinds(problems: dict[str, Problem], kinds: Sequence[str] | None) -> dict[str, Problem]:
    """Return the problems that belong on these boards, or with None all of them."""
    if kinds is None:
        return problems

    def word(title: str) -> str:
        return str(title).lower().replace(" ", "-")

    own = {name: word(kind_of(problem).name) for name, problem in problems.items()}
    known = dict.fromkeys(own.values())
    listed = [kinds] if isinstance(kinds, str) else kinds
    chosen = {check_choice("kind among these tasks", word(kind), known) for kind in listed}
    return {name: problem for name, problem in problems.items() if own[name] in chosen}


def _is_run(agents: Mapping[str, str | Agent], problem: Problem) -> bool:
    """Return whether any of these agents is made for the problem."""
    for name, agent in agents.items():
        if callable(agent) and not takes(name, problem):
            raise InputError(f"your function {name} has a built-in agent's name; rename it")
    return any(takes(name, problem) for name in agents)


def _pickle(agent: str | Agent, problems: Mapping[str, Problem]) -> bytes | None:
    """Check an agent, and return it by value unless a worker can import it by its name."""
    # A built-in agent can have other keywords on each kind of problem.
    name, one_of_each = agent_name(agent), {kind_of(x).key: x for x in problems.values()}
    taken = [problem for problem in one_of_each.values() if takes(name, problem)]
    learn, *_ = [load_agent(agent, problem) for problem in taken] or [load_agent(agent)]
    if isinstance(agent, str) and not agent.startswith("__main__:"):
        return None
    try:
        return bytes(
            cloudpickle.dumps(partial(learn.learn, **learn.chosen) if learn.chosen else learn.learn)
        )
    except Exception as error:
        if isinstance(agent, str) and main_script() is not None:
            return None  # A local worker imports the script, and may find the agent in it.
        raise InputError(
            f"the agent {agent_name(agent)} cannot be sent to a worker ({error}); create such "
            "objects inside it, or move it to a file and give module:name"
        ) from None


def main_script() -> Path | None:
    """Return the file of the running script. A notebook or standard input has none."""
    path = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    return path if path.is_file() else None
