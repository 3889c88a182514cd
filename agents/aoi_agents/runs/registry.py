"""The built-in agents, and how a name becomes an agent."""

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import NamedTuple

from aoi_agents.runs.hyperparameters import (
    Hyperparameters,
    choosing,
    joined_name,
    own_keywords,
    split_name,
)
from aoi_agents.tasks.task import Agent, BaseTask
from aoi_baselines.kind import kind_of
from aoi_gym import InputError
from aoi_gym.problem import Problem
from aoi_gym.support.checks import check_choice
from aoi_gym.support.errors import require_extra
from aoi_gym.support.hints import Plain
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
        _on_any_criterion("deep_ppo") | dict.fromkeys(("fleet", "fleet_with_mdps"), "deep_ppo"),
        100_000,
        needs_sb3=True,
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


def bare_name(name: str) -> str:
    """Return an agent's name without its keywords."""
    return name.partition("(")[0].strip()


def entry_of(name: str) -> Entry | None:
    """Return a built-in agent's entry, whatever its keywords, or None for a user's own."""
    return AGENTS.get(bare_name(name))


def default_steps(name: str) -> int:
    """Return the steps that an agent gets unless the user says otherwise."""
    return entry.steps if (entry := entry_of(name)) else OWN_AGENT_STEPS


def takes(name: str, problem: Problem) -> bool:
    """Return whether an agent is made for this kind of problem. A user's own gets any."""
    return (entry := entry_of(name)) is None or kind_of(problem).key in entry.modules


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
    if isinstance(agent, str):
        return joined_name(*split_name(agent))
    if isinstance(agent, partial) and not agent.args:
        return joined_name(agent_name(agent.func), agent.keywords)
    return getattr(agent, "__name__", type(agent).__name__)


class Tuned(NamedTuple):
    """An agent with the keywords that the user chose. Only a built-in one has `settings`."""

    name: str
    learn: Callable[..., object]
    chosen: Plain
    settings: Hyperparameters | None = None

    def __call__(self, task: BaseTask) -> None:
        if self.settings is None:
            task.settings.update(own_keywords(self.name, self.learn, self.chosen))
            self.learn(task, **self.chosen)
        else:
            with choosing(self.chosen):
                self.learn(task)


def load_agent(
    agent: str | Agent, problem: Problem | None = None, hyperparameters: Plain | None = None
) -> Tuned:
    """Return a built-in agent as it learns this problem, or the user's own, with its keywords."""
    if not isinstance(hyperparameters := hyperparameters or {}, Mapping):
        raise InputError('hyperparameters must be a dict, as in {"learning_rate": 1e-3}')
    name, chosen = split_name(agent) if isinstance(agent, str) else (agent_name(agent), {})
    for keyword in chosen.keys() & hyperparameters.keys():
        raise InputError(f"{keyword} is set in the agent's name and in hyperparameters; drop one")
    chosen |= hyperparameters
    if isinstance(agent, str) and ":" not in name:
        return _built_in(name, problem, chosen)
    learn = import_named(name, "agent", "my_agent:learn") if isinstance(agent, str) else agent
    if not callable(learn) and isinstance(agent, str):
        module, _, attribute = name.partition(":")
        raise InputError(f"module {module} has no function {attribute!r}; check the name")
    if not callable(learn):
        raise InputError(f"an agent is a name or a function of a Task, not {agent!r}")
    own_keywords(name, learn, chosen)
    return Tuned(name, learn, chosen)


def _built_in(name: str, problem: Problem | None, chosen: Plain) -> Tuned:
    entry = AGENTS[check_choice("agent", name, [*AGENTS, "module:name"])]
    module = next(iter(entry.modules.values()))
    if problem is not None:
        check_takes(name, problem)
        module = entry.modules[kind_of(problem).key]
    if entry.needs_sb3:
        require_extra("sb3", "stable_baselines3")
    learner = import_module(f"aoi_agents.learners.{module}")
    return Tuned(name, learner.learn, learner.SETTINGS.checked(name, chosen), learner.SETTINGS)
