"""How the command and the report show one link."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aoi_baselines import score_lagrangian, solve_lagrangian
from aoi_baselines.gaps import relative
from aoi_baselines.links.kind import LinkKind
from aoi_cli import display, options, pacing
from aoi_cli.views.view import Runs, Scores, View, first_tables
from aoi_gym import InputError, PacedPolicy, Scenario
from aoi_gym.link.labels import describe, penalty_name
from aoi_gym.support.files import printable

_PACED = "This policy is paced, and its gap is to the policies that make no such promise."


class LinkView(View):
    """One link."""

    key = "scenario"
    kind: LinkKind

    @staticmethod
    def overridden(problem: Scenario, flags: options.Overrides) -> Scenario:
        if "capacity" in flags:
            raise InputError("--capacity is for a fleet; give one, or use --budget")
        if "access" in flags:
            raise InputError("--access is for a fleet; give one, such as aloha-10")
        return options.resolve(problem, flags)

    def solve(
        self,
        out: Path | None,
        seed: int,
        json: bool,
        objective: str = "joint",
        method: str = "sweep",
        multiplier: float | None = None,
        burst: int | None = None,
    ) -> None:
        link = self.problem
        if multiplier is None:
            solution = self.kind.solve(objective, method, burst)
        elif burst is not None:
            raise InputError("--multiplier ignores the budget that --burst keeps; leave one out")
        elif objective == "joint":
            solution = solve_lagrangian(link, multiplier=multiplier, method=method)
            objective = "lagrangian"
        else:
            raise InputError(
                "--multiplier is added to the scenario's own penalty; leave out --objective"
            )
        if out:
            self.kind.save_policy(out, solution.policy, overwrite=True)
        if json:
            fields = pacing.solution_fields(link, solution)
            display.print_json({"scenario": link.to_dict(), "objective": objective, **fields})
            return

        print(describe(link))
        if multiplier is not None:
            print("The budget plays no part. The bound is the least penalty + multiplier * rate.")
        facts = {"multiplier": solution.multiplier, "bound": solution.bound}
        proof = "certified" if solution.certified else "NOT certified"
        distance = ("duality_gap", f"{solution.duality_gap:.1e} ({proof})")
        if solution.bound_method or (burst and not solution.certified):
            share = display.percent(relative(solution.duality_gap, solution.bound))
            distance = ("above the bound", f"{solution.duality_gap:.2g} ({share})")
        display.print_table(
            ["blind policy" if solution.bound_method else f"{objective} policy", ""],
            [
                *(
                    (name, f"{value:.6g}")
                    for name, value in (asdict(solution.metrics) | facts).items()
                ),
                distance,
            ],
        )
        pacing.print_policy(link, solution, burst)
        if burst:
            print("No policy that keeps this promise, and sees no more, gets below the bound.")
        elif solution.bound_method:
            print(_hidden_bound_note(link, solution.bound_method))
        if out:
            print(f"Saved to {out}")

    def score(
        self,
        name: str,
        policy: Any,
        notes: list[str],
        seed: int,
        json: bool,
        multiplier: float | None = None,
    ) -> None:
        if multiplier is None:
            super().score(name, policy, notes, seed, json)
            if isinstance(policy, PacedPolicy) and not json:
                print(_PACED)
            return
        if self.problem.hide_channel:
            raise InputError("a blind policy is scored on the budget; leave out --multiplier")
        result = score_lagrangian(self.problem, policy, multiplier=multiplier)
        if json:
            self.print_score(name, result, notes, json)
            return
        print(self.kind.describe(), *map(printable, notes), sep="\n")
        goal = penalty_name(self.problem)
        display.print_table(
            [f"multiplier {multiplier:g}", ""],
            [
                (goal, result.metrics.penalty),
                ("rate", result.metrics.rate),
                (f"{goal} + multiplier * rate", result.cost),
                ("its optimum", result.optimum),
                ("relative gap", display.percent(result.relative_gap)),
            ],
        )

    def print_scores(self, scores: Scores) -> None:
        """Print one row for each policy, and a verdict on the first."""
        name, first = next(iter(scores.items()))
        reference = "optimum" if first.bound_delay is None else "lower bound"
        goals = ["violation"] if self.problem.penalty == "violation" else ["penalty", "violation"]
        display.print_table(
            ["policy", *goals, "rate", "mean age", "mean disp.", "relative gap", "in budget"],
            (
                (
                    label,
                    *(getattr(one.metrics, goal) for goal in goals),
                    one.metrics.rate,
                    one.metrics.mean_age,
                    one.metrics.mean_dispersion,
                    "about " * (not one.exact) + display.percent(one.relative_gap),
                    display.in_budget(one),
                )
                for label, one in scores.items()
            ),
        )
        display.print_verdict(name, first, reference)
        if not first.feasible:
            charge = "The gap charges twice what the overspending can buy."
            if first.multiplier == 0:
                charge = "More budget buys nothing on this link, so the gap does not charge for it."
            print(
                f"It overspends by {display.number(first.excess_rate)} a slot, so its {goals[0]} "
                f"cannot be compared\ndirectly. {charge}"
            )
        if first.bound_method is not None:
            print(_hidden_bound_note(self.problem, first.bound_method))

    def print_run(self, run: Any, baselines: Scores) -> None:
        rows = {run.agent: run.score}
        if run.unguarded_score:
            rows["without --confidence"] = run.unguarded_score
        labels = display.BASELINES | ({"joint": "best table"} if run.hide_channel else {})
        self.print_scores(rows | {labels[name]: one for name, one in baselines.items()})
        if not (run.score.feasible or run.confidence):
            print("To keep the budget, add --confidence 0.95.")

    def run_figure(self, run: Any, baselines: Scores) -> Any:
        from aoi_cli.figures.training import training_figure

        return training_figure(run, self.kind.best())

    def section(self, runs: Runs, agents: Sequence[str]) -> dict[str, Any]:
        from aoi_cli.figures.link_report import learning_figure, policies_figure, worst_states

        tables = first_tables(runs)
        losses = [(agent, run, worst_states(run)) for agent, run in tables.items()]
        return {
            "learning": learning_figure(self.problem, runs, agents),
            "policies": policies_figure(self.problem, self.kind.best(), tables),
            "first": None if self.problem.hide_channel else losses,
        }


def _hidden_bound_note(scenario: Scenario, method: str) -> str:
    """Say where the bound on blind policies comes from."""
    from aoi_baselines.links.optimum.beliefs import bounding_scenario

    source = "comes from a grid of beliefs about the channel"
    if method == "delay":
        delay = bounding_scenario(scenario).csi_delay
        source = "is the optimum of a sensor that sees the channel"
        source += f" {delay} slot{'s' * (delay > 1)} late" * bool(delay)
    reach = "No policy that sees only ACKs does better, and the bound may be out of reach."
    return f"The bound {source}.\n{reach}"
