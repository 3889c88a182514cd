"""How the command and the report show a fleet."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aoi_baselines import score_fleet
from aoi_baselines.fleets.baselines import ALOHAS
from aoi_baselines.fleets.kind import FleetKind
from aoi_cli import display, options
from aoi_cli.views.view import Runs, Scores, View
from aoi_gym import Fleet, InputError
from aoi_gym.fleet.sensors import Sensor
from aoi_gym.support.checks import refuse_others

_LEVELS = "lagrangian", "max-weight", "max-age"


class FleetView(View):
    """A fleet."""

    key = "fleet"
    kind: FleetKind

    @staticmethod
    def overridden(problem: Fleet, flags: options.Overrides) -> Fleet:
        if "budget" in flags:
            raise InputError("a fleet ignores its sensors' budgets; use --capacity")
        capacity, access = (
            flags.pop("capacity", problem.capacity),
            flags.pop("access", problem.access),
        )
        if problem.has_mdps:
            refuse_others(flags, "a fleet with an MDP", {}, "--")
        changed: dict[Sensor, Sensor] = {x: options.resolve(x, flags) for x in set(problem.links)}
        sensors = [changed.get(sensor, sensor) for sensor in problem.sensors]
        return Fleet(sensors, capacity, problem.weights, access=access)

    def solve(self, out: Path | None, seed: int, json: bool) -> None:
        """Print the bound and the optimum, with the baselines beside them."""
        fleet, truth = self.problem, self.kind.solve()
        scores, refused = self.kind.baseline_scores(seed)
        if out:
            self.kind.save_policy(out, truth.policy, overwrite=True)
        if json:
            facts = {name: getattr(truth, name) for name in ("bound", "optimum", "multiplier")}
            facts |= {"settings": _aloha_settings(fleet)} if fleet.is_random else {}
            baselines = {name: asdict(one) for name, one in scores.items()}
            display.print_json(
                {"fleet": fleet.to_dict(), **facts, "baselines": baselines, "refused": refused}
            )
            return
        print(self.kind.describe())
        self.print_scores(scores)
        if fleet.is_random:
            _explain_random_access(fleet, scores)
        else:
            print(f"The bound's multiplier is {truth.multiplier:.6g}.")
        for name, reason in refused.items():
            print(f"No score for {name}: {reason}.")
        if out:
            name = "lagrangian" if truth.optimum is None else "optimal"
            print(f"Saved the {'threshold-aloha' if fleet.is_random else name} policy to {out}")

    def score(self, name: str, policy: Any, notes: list[str], seed: int, json: bool) -> None:
        self.print_score(name, score_fleet(self.problem, policy, seed=seed), notes, json)

    def print_estimate(self, name: str, score: Any, notes: list[str], json: bool) -> None:
        super().print_estimate(name, score, notes, json)
        if not json:
            low, high = map(display.percent, score.interval)
            print(f"The relative gap is an estimate from play (95%: {low} to {high}).")

    def print_scores(self, scores: Scores) -> None:
        """Print a row for each policy, and say what the gaps are measured from."""
        first = next(iter(scores.values()))
        display.print_table(
            ["policy", "penalty", "+- (95%)", f"gap to the {first.reference}", "relative gap"],
            (
                (
                    name,
                    f"{one.penalty:.6g}",
                    "exact" if one.exact else f"{one.half_width:.2g}",
                    f"{one.gap:.4g}",
                    display.percent(one.relative_gap) if one.half_width < math.inf else "unknown",
                )
                for name, one in scores.items()
            ),
        )
        if first.optimum is None:
            print(
                f"The lower bound is {first.bound:.6g}. The optimum is not known, and may lie "
                "above it."
            )
        else:
            print(f"The optimum is {first.optimum:.6g}, and the lower bound {first.bound:.6g}.")

    def curves(self, runs: Runs, agents: Sequence[str], baselines: Scores) -> Any:
        from aoi_cli.figures.curves import curves_figure

        names = _LEVELS if set(_LEVELS) <= baselines.keys() else baselines
        levels = {name: baselines[name] for name in names}
        return curves_figure(runs, agents, levels, next(iter(levels.values())).reference)

    def section(self, runs: Runs, agents: Sequence[str]) -> dict[str, Any]:
        baselines = self.kind.baseline_scores()[0]
        return {"learning": self.curves(runs, agents, baselines), "baselines": baselines}


def _aloha_settings(fleet: Fleet) -> dict[str, Any]:
    return {name: best(fleet) for name, best in ALOHAS.items()}


def _explain_random_access(fleet: Fleet, scores: Scores) -> None:
    settings = _aloha_settings(fleet)
    plain, waiting = settings["aloha"], settings["threshold-aloha"]
    best = min((scores[name] for name in settings), key=lambda one: one.penalty)
    print(
        f"aloha sends with probability {plain.chance:.3g}, and threshold-aloha with "
        f"{waiting.chance:.3g} from age {waiting.threshold} on.\n"
        "round-robin needs a shared clock, and the bound is that of a central scheduler.\n"
        f"So the best that sensors can do alone is left open between {best.bound:.6g} and "
        f"{best.penalty:.6g}."
    )
