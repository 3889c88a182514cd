"""The built-in agents, and how a name becomes an agent."""

from typing import NamedTuple

from aoi_agents.tasks.task import Agent
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.problem import Problem
from aoi_gym.support.checks import check_choice
from aoi_gym.support.errors import require_extra
from aoi_gym.support.user_code import import_named


class Entry(NamedTuple):
    """An agent's module by `Kind.key`, its default steps, and what it uses of a task."""

    modules: dict[str, str]
    steps: int
    told: str = "budget"
    needs_sb3: bool = False


def _on_tables(module: str) -> dict[str, str]:
    return {"scenario": module, "mdp": module}


def _on_any_criterion(module: str) -> dict[str, str]:
    return _on_tables(module) | {"mdp_with_criterion": module}


# The first that takes a problem is its default agent.
AGENTS = {
    "psrl": Entry({"scenario": "psrl", "fleet": "fleet_psrl"}, 100_000, "model"),
    "tabular-psrl": Entry(_on_any_criterion("tabular_psrl"), 100_000),
    "differential-q": Entry(_on_tables("differential_q"), 10_000_000),
    "monte-carlo-pg": Entry(_on_tables("monte_carlo_pg"), 2_000_000),
    "ppo": Entry(_on_tables("ppo"), 2_000_000, needs_sb3=True),
    "a2c": Entry(_on_tables("a2c"), 2_000_000, needs_sb3=True),
    "dqn": Entry(_on_tables("dqn"), 2_000_000, needs_sb3=True),
    "deep-ppo": Entry(
        _on_any_criterion("deep_ppo") | {"fleet": "deep_ppo"}, 100_000, needs_sb3=True
    ),
    "deep-pmd": Entry(_on_any_criterion("deep_pmd"), 100_000, needs_sb3=True),
    "shared-q": Entry({"fleet": "shared_q"}, 100_000, "penalties", needs_sb3=True),
    "independent-pg": Entry({"random_access": "independent_pg"}, 500_000, "weights"),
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
    return name not in AGENTS or kind_of(problem).key in AGENTS[name].modules


def default_agent(problem: Problem) -> str:
    """Return the agent that the command trains unless it is given one."""
    return next((name for name in AGENTS if takes(name, problem)), "psrl")


def check_takes(name: str, problem: Problem) -> None:
    """Refuse a built-in agent on a kind of problem that it is not made for."""
    if not takes(name, problem):
        others = ", ".join(one for one in (*AGENTS, "module:name") if takes(one, problem))
        raise InputError(f"{name} does not learn {kind_of(problem).noun}; use one of {others}")


def agent_name(agent: str | Agent) -> str:
    """Return the name under which an agent's results are stored."""
    return agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__)


def load_agent(name: str, problem: Problem | None = None) -> Agent:
    """Return a built-in agent as it learns this problem, or the user's own from "module:name"."""
    if ":" not in name:
        entry = AGENTS[check_choice("agent", name, [*AGENTS, "module:name"])]
        module = next(iter(entry.modules.values()))
        if problem is not None:
            check_takes(name, problem)
            module = entry.modules[kind_of(problem).key]
        if entry.needs_sb3:
            require_extra("sb3", "stable_baselines3")
        name = f"aoi_agents.learners.{module}:learn"
    agent: Agent | None = import_named(name, "agent", "my_agent:learn")
    if not callable(agent):
        module, _, attribute = name.partition(":")
        raise InputError(f"module {module} has no function {attribute!r}; check the name")
    return agent
