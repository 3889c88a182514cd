"""The built-in agents, and how a name becomes an agent."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from aoi_gym import Fleet, InputError
from aoi_gym.fleet.fleet import Problem
from aoi_gym.support.checks import check_choice
from aoi_gym.support.errors import require_extra

if TYPE_CHECKING:
    from aoi_agents.tasks.link_task import Agent


class Entry(NamedTuple):
    """Where an agent is, its default steps, what it uses of the task, and what it can learn."""

    module: str
    steps: int
    told: str = "budget"
    needs_sb3: bool = False
    links: bool = True
    fleets: bool = False
    random_access: bool = False


AGENTS = {
    "psrl": Entry("psrl", 100_000, "model", fleets=True),
    "differential-q": Entry("differential_q", 10_000_000),
    "monte-carlo-pg": Entry("monte_carlo_pg", 2_000_000),
    "ppo": Entry("ppo", 2_000_000, needs_sb3=True),
    "a2c": Entry("a2c", 2_000_000, needs_sb3=True),
    "dqn": Entry("dqn", 2_000_000, needs_sb3=True),
    "deep-ppo": Entry("deep_ppo", 100_000, needs_sb3=True, fleets=True),
    "shared-q": Entry("shared_q", 100_000, "penalties", needs_sb3=True, links=False, fleets=True),
    "independent-pg": Entry("independent_pg", 500_000, "weights", links=False, random_access=True),
}
# What each word of `told` stands for. No agent is told a probability of the true channel.
TOLD = {
    "budget": "the budget or the capacity, and nothing else",
    "weights": "the capacity and the sensors' weights",
    "penalties": "the capacity, and each sensor's penalty and weight",
    "model": "the whole model but for its probabilities",
    "undeclared": 'your own agent, which can say what it uses in task.settings["told"]',
}
OWN_AGENT_STEPS = 100_000


def default_steps(name: str) -> int:
    """Return the steps that an agent gets unless the user says otherwise."""
    return AGENTS[name].steps if name in AGENTS else OWN_AGENT_STEPS


def takes(name: str, problem: Problem) -> bool:
    """Return whether an agent is made for this kind of problem. A user's own gets any."""
    entry = AGENTS.get(name)
    if entry is None or not isinstance(problem, Fleet):
        return entry is None or entry.links
    return entry.random_access if problem.is_random else entry.fleets


def check_takes(name: str, problem: Problem) -> None:
    """Refuse a built-in agent on a kind of problem that it is not made for."""
    if not takes(name, problem):
        kind = "a fleet" if isinstance(problem, Fleet) else "one link"
        if isinstance(problem, Fleet) and (problem.is_random or AGENTS[name].random_access):
            kind += " with random access" if problem.is_random else " with a scheduler"
        others = ", ".join(one for one in AGENTS if takes(one, problem))
        raise InputError(f"{name} does not learn {kind}; use one of {others}")


def search_current_folder() -> None:
    """An installed command does not search the current folder, where the user's files are."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def agent_name(agent: "str | Agent") -> str:
    """Return the name under which an agent's results are stored."""
    return agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__)


def load_agent(name: str) -> "Agent":
    """Return a built-in agent, or the user's own from "module:name"."""
    if ":" not in name:
        entry = AGENTS[check_choice("agent", name, [*AGENTS, "module:name"])]
        if entry.needs_sb3:
            require_extra("sb3", "stable_baselines3")
        name = f"aoi_agents.learners.{entry.module}:learn"
    module_name, _, attribute = name.partition(":")
    search_current_folder()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        fix = "give module:name, such as my_agent:learn for the function learn in ./my_agent.py"
        if module_name and not f"{module_name}.".startswith(f"{getattr(error, 'name', '')}."):
            fix = f"correct {module_name}"
        raise InputError(
            f"agent {name!r} failed to import ({type(error).__name__}: {error}); {fix}"
        ) from error
    agent: Agent | None = getattr(module, attribute, None)
    if not callable(agent):
        raise InputError(f"module {module_name} has no function {attribute!r}; check the name")
    return agent
