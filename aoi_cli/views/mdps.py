"""How the command and the report show a constrained MDP."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from aoi_baselines import MDPScore
from aoi_baselines.mdps.kind import MDPKind
from aoi_baselines.mdps.solving import solve_mdp
from aoi_cli import display, options
from aoi_cli.views.view import Runs, Scores, View
from aoi_gym import ConstrainedMDP, InputError
from aoi_gym.support.checks import Floats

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
        return {"states": mdp.shape[0], **names, "budget": mdp.budget}

    def solve(self, out: Path | None, seed: int, json: bool) -> None:
        if out and out.suffix.lower() == self.problem.suffix:
            raise InputError("--out writes a policy, and .npz is for a model; name a .json file")
        if out:
            self.problem.check_storable()
        solution = self.kind.solve()
        if out:
            self.kind.save_policy(out, solution.policy, overwrite=True)
        if json:
            table = {
                "policy": solution.policy.tolist(),
                "states": self.problem.tables.states.tolist(),
            }
            display.print_json({"mdp": self.plain_problem()} | asdict(solution) | table)
            return
        print(self.kind.describe())
        facts = {"penalty": solution.metrics.penalty}
        facts |= zip(self._each("cost"), solution.metrics.costs, strict=True)
        facts |= zip(self._each("multiplier"), solution.multipliers, strict=True)
        rows = [(name, f"{one:.6g}") for name, one in (facts | {"bound": solution.bound}).items()]
        proof = f"{solution.duality_gap:.1e} ({'' if solution.certified else 'NOT '}certified)"
        title = "optimal policy" if solution.attained else "best table found"
        display.print_table([title, ""], [*rows, ("duality_gap", proof)])
        self.print_policy(solution.policy)
        if out:
            print(f"Saved to {out}")

    def score(self, name: str, policy: object, notes: list[str], seed: int, json: bool) -> None:
        super().score(name, table := self.kind.check_policy(policy, "state"), notes, seed, json)
        if not json:
            self.print_policy(table)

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
                    "yes" if one.feasible else "NO",
                )
                for name, one in scores.items()
            ),
        )
        name, first = next(iter(scores.items()))
        display.print_verdict(name, first, "optimum")
        if not first.feasible:
            print(
                "It overspends, so its penalty cannot be compared directly. The gap charges twice "
                "what the\noverspending can buy."
            )

    def print_run(self, run: "Run[MDPScore]", baselines: Scores) -> None:
        super().print_run(run, baselines)
        if run.score.exact:
            self.print_policy(run.policy)

    def run_figure(self, run: "Run[MDPScore]", baselines: Scores) -> "Figure":
        from aoi_cli.figures.mdps import mdp_figure

        return mdp_figure(self.problem, {run.agent: [run]}, [run.agent], self._each("cost"))

    def section(self, runs: Runs, agents: Sequence[str]) -> dict[str, object]:
        from aoi_cli.figures.mdps import mdp_figure, mdp_policies_figure

        # The first seed stands for an agent, so that no score picks what is shown.
        tables = {agent: own[0].policy for agent, own in runs.items() if own[0].score.exact}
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
