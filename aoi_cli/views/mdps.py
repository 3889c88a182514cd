"""How the command and the report show a constrained MDP."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from aoi_baselines import MDPScore, MDPSolution
from aoi_baselines.mdps.kind import MDPKind
from aoi_baselines.mdps.solving import solve_mdp
from aoi_cli import display, options
from aoi_cli.mdp_tables import policy_rows
from aoi_cli.views.view import Runs, Scores, View, first_tables
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.support.checks import Floats
from aoi_gym.support.files import printable, to_csv, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from aoi_agents import Run


class MDPView(View):
    """A constrained MDP."""

    key = "mdp"
    kind: MDPKind

    @staticmethod
    def overridden(problem: ConstrainedMDP, flags: options.Overrides) -> ConstrainedMDP:
        budget = flags.pop("budget", None)
        View.overridden(problem, flags)
        limits = options.numbers("--budget", budget.lower().replace("none", "inf"), "0.3,none")
        return problem.with_budget(limits)

    def plain_problem(self) -> dict[str, object]:
        """The tables would drown the result, so this only describes them."""
        mdp = self.problem
        names = {"fields": mdp.tables.fields, "actions": mdp.tables.actions}
        criterion = {"criterion": mdp.criterion} if mdp.criterion else {}
        return {"states": mdp.shape[0], **names, "budget": mdp.budget, **criterion}

    def solve(
        self,
        out: Path | None,
        seed: int,
        json: bool,
        multiplier: float | None = None,
        plot: Path | None = None,
        csv: Path | None = None,
        over: str | None = None,
    ) -> None:
        if out and out.suffix.lower() == self.problem.suffix:
            raise InputError("--out writes a policy, and .npz is for a model; name a .json file")
        show = self._shower(plot, csv, over)
        if out:
            self.problem.check_storable()
        solution = (
            self.kind.solve() if multiplier is None else self.kind.solve_lagrangian(multiplier)
        )
        show(solution.policy, solution)
        if out:
            self.kind.save_policy(out, solution.policy, overwrite=True)
        if json:
            arrays = vars(solution) | {"states": self.problem.tables.states}
            table = {name: x.tolist() for name, x in arrays.items() if isinstance(x, np.ndarray)}
            display.print_json({"mdp": self.plain_problem()} | asdict(solution) | table)
            return
        print(self.kind.describe())
        if multiplier is not None:
            print("No budget plays a part. The bound is the least penalty + multiplier * cost.")
        facts = {"penalty": solution.metrics.penalty}
        facts |= zip(self._each("cost"), solution.metrics.costs, strict=True)
        facts |= zip(self._each("multiplier"), solution.multipliers, strict=True)
        rows = [(name, f"{one:.6g}") for name, one in (facts | {"bound": solution.bound}).items()]
        proof = f"{solution.duality_gap:.1e} ({'' if solution.certified else 'NOT '}certified)"
        title = "optimal policy" if solution.attained else "best table found"
        display.print_table([title, ""], [*rows, ("duality_gap", proof)])
        self.print_policy(solution.policy)
        _say_saved(out, plot, csv)

    def score(
        self,
        name: str,
        policy: object,
        notes: list[str],
        seed: int,
        json: bool,
        multiplier: float | None = None,
        plot: Path | None = None,
        csv: Path | None = None,
        over: str | None = None,
    ) -> None:
        self._shower(plot, csv, over)(table := self.kind.check_policy(policy, "state"), None)
        if multiplier is None:
            super().score(name, table, notes, seed, json)
        elif json:
            self.print_score(name, self.kind.score_lagrangian(table, multiplier), notes, json)
        else:
            result = self.kind.score_lagrangian(table, multiplier)
            print(self.kind.describe(), *map(printable, notes), sep="\n")
            rows = [("penalty + multiplier * cost", result.cost), ("its optimum", result.optimum)]
            gap = "relative gap", display.percent(result.relative_gap)
            display.print_table([f"multiplier {multiplier:g}", ""], [*rows, gap])
        if not json:
            self.print_policy(table)
            _say_saved(plot, csv)

    def _shower(
        self, plot: Path | None, csv: Path | None, over: str | None
    ) -> Callable[[Floats, MDPSolution | None], None]:
        """Check these flags, and return a function that writes their files for a policy."""
        if over is not None and plot is None:
            raise InputError("--over says what --plot shows; add --plot FILE")
        if plot:
            from aoi_cli.figures.canvas import check_format, save_figure
            from aoi_cli.figures.mdp_policy import chosen_entries, policy_figure

            check_format(plot)
            entries = chosen_entries(self.problem, over)

        def show(policy: Floats, solution: MDPSolution | None) -> None:
            if plot:
                save_figure(policy_figure(self.problem, policy, entries), plot, overwrite=True)
            if csv:
                write_file(csv, to_csv(policy_rows(self.problem, policy, solution)), overwrite=True)

        return show

    def print_policy(self, policy: Floats) -> None:
        """Print a table in the model's own words."""
        display.print_policy(
            self.problem, policy, "In the states that it can reach, the policy is:"
        )

    def print_scores(self, scores: Scores) -> None:
        display.print_table(
            ["policy", "penalty", *self._each("cost"), "relative gap", "in budget"],
            (
                (
                    name,
                    one.metrics.penalty,
                    *one.metrics.costs,
                    "about " * (not one.exact) + display.percent(one.relative_gap),
                    display.in_budget(one),
                )
                for name, one in scores.items()
            ),
        )
        name, first = next(iter(scores.items()))
        display.print_verdict(name, first, "optimum")
        if not first.feasible:
            pairs = zip(first.excess_costs, first.multipliers, strict=True)
            charge = "The gap charges twice what the overspending can buy."
            if any(excess and not multiplier for excess, multiplier in pairs):
                charge = "That budget's multiplier is 0, so the gap does not charge for it."
            print(f"It overspends, so its penalty cannot be compared directly.\n{charge}")

    def print_run(self, run: "Run[MDPScore]", baselines: Scores) -> None:
        super().print_run(run, baselines)
        if run.score.exact:
            self.print_policy(run.policy)

    def run_figure(self, run: "Run[MDPScore]", baselines: Scores) -> "Figure":
        from aoi_cli.figures.mdps import mdp_figure

        return mdp_figure(self.problem, {run.agent: [run]}, [run.agent], self._each("cost"))

    def section(self, runs: Runs, agents: Sequence[str]) -> dict[str, object]:
        from aoi_cli.figures.mdps import mdp_figure, mdp_policies_figure

        tables = {agent: run.policy for agent, run in first_tables(runs).items()}
        policies = {"the optimum": solve_mdp(self.problem)[0].policy} | tables
        return {
            "learning": mdp_figure(self.problem, runs, agents, self._each("cost")),
            "policies": mdp_policies_figure(self.problem, policies),
            "legend": "Each agent's first seed. A cell is a state, filled with its actions by "
            "their probabilities. A pale one has under 0.01% of that policy's slots.",
        }

    def _each(self, word: str) -> list[str]:
        count = len(self.problem.budgets)
        return [word] if count == 1 else [f"{word} {k}" for k in range(count)]


def _say_saved(*paths: Path | None) -> None:
    if saved := [str(path) for path in paths if path]:
        print(f"Saved to {' and '.join(saved)}")
