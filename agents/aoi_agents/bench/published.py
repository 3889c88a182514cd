"""The published board: its plan, and how a user's agents join it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from aoi_agents.bench.plan import SUITES, Plan, make_plan, named_problems, of_kinds
from aoi_agents.runs.registry import AGENTS, agent_name, takes
from aoi_agents.tasks.task import Agent
from aoi_gym import InputError
from aoi_gym.problem import Problem, ProblemLike, as_problem
from aoi_gym.support.files import PathLike

RUNS = Path(__file__).with_name("published.json.xz")
SUITE, STEPS, SEEDS = "v5", 100_000, 10
_SETTINGS = {
    "suite": SUITE,
    "steps": STEPS,
    "seeds": SEEDS,
    "seed": 0,
    "confidence": None,
    "draw": None,
}


def published_plan(
    *,
    agents: Sequence[str | Agent] = (),
    scenarios: Sequence[PathLike] | Mapping[str, ProblemLike] | None = None,
    kinds: Sequence[str] | None = None,
    **settings: object,
) -> Plan:
    """Return the published board's plan, with your agents added. `run_bench` runs only yours.

    Args:
        agents: As for `make_plan`. A built-in agent with other keywords counts as yours.
        scenarios, kinds: As for `make_plan`, to keep only some of the board's tasks.
        settings: Any other argument of `make_plan`, which is refused unless it is the board's.
    """
    for name, value in settings.items():
        if name not in _SETTINGS:
            raise InputError(f"a plan has no {name}; it has {', '.join(_SETTINGS)}")
        if value != _SETTINGS[name]:
            wanted = f"no {name}" if _SETTINGS[name] is None else f"{name} {_SETTINGS[name]}"
            raise InputError(
                f"the published board has {wanted}, and this plan has {name} {value}; leave that "
                "out, or run a benchmark of your own without --published"
            )
    if isinstance(agents, str) or callable(agents):
        raise InputError("agents is a list; put a single agent in brackets")
    for agent in agents:
        if callable(agent) and agent_name(agent) in AGENTS:
            raise InputError(f"your function {agent_name(agent)} has a published name; rename it")
    problems = of_kinds(named_problems(scenarios or SUITES[SUITE]), kinds)
    for name, problem in problems.items():
        if name not in SUITES[SUITE] or problem != as_problem(name):
            raise InputError(
                f"the task {name} is not the published board's, which has only the presets of "
                f"suite {SUITE}; leave it out, or run a benchmark of your own without --published"
            )
    ours = [name for name in AGENTS if any(takes(name, one) for one in problems.values())]
    plan = Plan({}, problems, SEEDS, 0)
    if own := [agent for agent in agents if agent_name(agent) not in AGENTS]:
        plan = make_plan(agents=own, scenarios=_taken(own, problems), seeds=SEEDS, steps=STEPS)
    steps = dict.fromkeys([*plan.steps, *ours], STEPS)
    return replace(plan, steps=steps, scenarios=problems, published=True)


def _taken(agents: Sequence[str | Agent], problems: dict[str, Problem]) -> dict[str, Problem]:
    names = [*map(agent_name, agents)]
    taken = {task: one for task, one in problems.items() if any(takes(x, one) for x in names)}
    return taken or problems  # If none is left, `make_plan` says what does not fit.
