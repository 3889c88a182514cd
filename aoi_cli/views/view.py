"""The view that suits any kind of problem. Figures are imported late, since matplotlib is slow."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

from aoi_baselines.kind import Kind
from aoi_cli import display, options
from aoi_gym.problem import PROBLEMS, Problem
from aoi_gym.support.checks import refuse_others
from aoi_gym.support.files import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from aoi_agents import Run

Runs = Mapping[str, Sequence["Run[Any]"]]
Scores = Mapping[str, Any]


def first_tables(runs: Runs) -> dict[str, "Run[Any]"]:
    """Return each agent's first seed if it has a table. No score picks what is shown."""
    firsts = {agent: own[0] for agent, own in runs.items()}
    return {
        agent: run for agent, run in firsts.items() if run.score.exact and run.policy is not None
    }


class View:
    """Prints and draws what a `Kind` computes. The keywords of `solve` and `score` are flags."""

    key: ClassVar[str]

    def __init__(self, kind: Kind[Any, Any]) -> None:
        self.kind, self.problem = kind, kind.problem

    @staticmethod
    def overridden(problem: Any, flags: options.Overrides) -> Problem:
        """Return the problem with these flags applied."""
        refuse_others(flags, problem.noun, {}, "--")
        return cast(Problem, problem)

    def call(self, method: Callable[..., Any], /, *arguments: object, **flags: object) -> Any:
        """Call a method with the flags that were set, or refuse one that it lacks."""
        given = {name: one for name, one in flags.items() if one is not None}
        views = {
            PROBLEMS[one.key].noun: getattr(one, method.__name__) for one in View.__subclasses__()
        }
        refuse_others(given, self.problem.noun, views | {self.problem.noun: method}, "--")
        return method(*arguments, **given)

    def plain_problem(self) -> dict[str, object]:
        """Return the problem as `--json` shows it."""
        return dict(self.kind.given.to_dict())

    def solve(self, out: Path | None, seed: int, json: bool) -> None:
        """Print the truth, and save its policy."""
        policy = self.kind.solve().policy
        self.print_score("optimum", self.kind.score(policy), [], json)
        if out:
            self.kind.save_policy(out, policy, overwrite=True)

    def score(self, name: str, policy: object, notes: list[str], seed: int, json: bool) -> None:
        """Score a policy, and print that."""
        self.print_score(name, self.kind.score(policy), notes, json)

    def print_score(
        self, name: str, score: Any, notes: list[str], json: bool, **more: object
    ) -> None:
        """Print one score, with what had to be assumed. `more` goes into the JSON."""
        if json:
            head = {self.problem.key: self.plain_problem()}
            safety = {"unsafe": score.unsafe} if hasattr(score, "unsafe") else {}
            display.print_json(head | asdict(score) | safety | more | {"notes": notes})
        else:
            print(self.kind.describe(), *map(printable, notes), sep="\n")
            self.print_scores({name: score})

    def print_estimate(self, name: str, score: Any, notes: list[str], json: bool) -> None:
        """Print a score from play."""
        self.print_score(name, score, notes, json, exact=False, interval=score.interval)

    def print_scores(self, scores: Scores) -> None:
        """Print a row for each policy. The first is the one in question."""
        figures = {name: self.kind.figures(one) for name, one in scores.items()}
        header = ["policy", *next(iter(figures.values()))]
        display.print_table(header, ([name, *own.values()] for name, own in figures.items()))

    def print_run(self, run: "Run[Any]", baselines: Scores) -> None:
        """Print a run's score beside the baselines."""
        self.print_scores({run.agent: run.score, **baselines})

    def run_figure(self, run: "Run[Any]", baselines: Scores) -> "Figure":
        """Draw one run."""
        return self.curves({run.agent: [run]}, [run.agent], baselines)

    def curves(self, runs: Runs, agents: Sequence[str], baselines: Scores) -> "Figure":
        """Draw learning curves, with the baselines as levels."""
        from aoi_cli.figures.curves import curves_figure

        return curves_figure(runs, agents, baselines, "optimum")

    def section(self, runs: Runs, agents: Sequence[str]) -> dict[str, object]:
        """Return the figures and the tables of a task in the report, by their names in the page."""
        return {"learning": self.curves(runs, agents, self.kind.baseline_scores()[0])}
