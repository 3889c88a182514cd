"""What `solve` and `score` do with a fleet."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_cli import display
from aoi_gym import Fleet, InputError, save_fleet_policy
from aoi_gym.support.files import printable

if TYPE_CHECKING:
    from aoi_baselines import FleetScore


def solve(fleet: Fleet, seed: int, out: Path | None, force: bool, json: bool) -> None:
    """Print the bound and the optimum, with the baselines beside them."""
    from aoi_baselines import solve_fleet

    truth = solve_fleet(fleet)
    scores, refused = baseline_scores(fleet, seed)
    if out:
        save_fleet_policy(out, fleet, truth.policy, overwrite=force)
    if json:
        facts: dict[str, Any] = {
            "bound": truth.bound,
            "optimum": truth.optimum,
            "multiplier": truth.multiplier,
        }
        facts |= {"settings": _aloha_settings(fleet)} if fleet.is_random else {}
        baselines = {name: asdict(one) for name, one in scores.items()}
        display.print_json(
            {"fleet": fleet.to_dict(), **facts, "baselines": baselines, "refused": refused}
        )
        return
    print(display.describe(fleet))
    print_scores(scores)
    if fleet.is_random:
        _explain_random_access(fleet, scores)
    else:
        print(f"The bound's multiplier is {truth.multiplier:.6g}.")
    for name, reason in refused.items():
        print(f"No score for {name}: {reason}.")
    if out:
        name = "lagrangian" if truth.optimum is None else "optimal"
        print(f"Saved the {'threshold-aloha' if fleet.is_random else name} policy to {out}")


def _aloha_settings(fleet: Fleet) -> dict[str, Any]:
    from aoi_baselines.fleet_baselines import ALOHAS

    return {name: best(fleet) for name, best in ALOHAS.items()}


def _explain_random_access(fleet: Fleet, scores: Mapping[str, "FleetScore"]) -> None:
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


def score(fleet: Fleet, name: str, policy: Any, notes: list[str], seed: int, json: bool) -> None:
    """Print one policy's score."""
    from aoi_baselines import score_fleet

    result = score_fleet(fleet, policy, seed=seed)
    if json:
        display.print_json({"fleet": fleet.to_dict(), **asdict(result), "notes": notes})
        return
    print(display.describe(fleet), *map(printable, notes), sep="\n")
    print_scores({name: result})


def baseline_scores(fleet: Fleet, seed: int) -> tuple[dict[str, "FleetScore"], dict[str, str]]:
    """Return the baselines' scores, and the reason for each one that does not apply."""
    from aoi_baselines import score_fleet
    from aoi_baselines.fleet_baselines import baseline_names
    from aoi_baselines.fleets.whittle import NoIndexError

    scores, refused = {}, {}
    for name in baseline_names(fleet):
        try:
            scores[name] = score_fleet(fleet, name, seed=seed)
        except NoIndexError as error:
            refused[name] = str(error)
    return scores, refused


def print_scores(scores: Mapping[str, "FleetScore"]) -> None:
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
            f"The lower bound is {first.bound:.6g}. The optimum is not known, and may lie above it."
        )
    else:
        print(f"The optimum is {first.optimum:.6g}, and the lower bound {first.bound:.6g}.")


def refuse_flags(**flags: bool) -> None:
    """Refuse the flags that were given, which mean nothing for a fleet."""
    if given := [name for name, is_given in flags.items() if is_given]:
        raise InputError(
            f"--{given[0].replace('_', '-')} is for one link, not a fleet; leave it out"
        )
