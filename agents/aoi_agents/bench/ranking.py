"""Leaderboards: which runs may be compared, and which order their intervals support."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from aoi_agents.bench.plan import Plan
from aoi_agents.bench.store import Result
from aoi_agents.bench.summary import Standing, are_drawn, standing
from aoi_agents.runs.registry import takes
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_baselines.kind import kind_of
from aoi_gym.support.checks import check_choice

# With fewer seeds the bootstrap is so narrow that equal agents often come out apart. A lone task
# needs one more.
LEAST_SEEDS, LEAST_DRAWN = 3, 8
MEASURES = ("gap", "regret")
# These come first, in this order.
_KINDS = ("links", "drawn links", "fleets", "random access", "MDPs")


def leaderboard(results: Sequence[Result], *, by: str = "gap") -> list[Standing]:
    """Return each agent's standing over all its runs.

    The list is sorted by the mean, among agents that ran as many scenarios. That order is no claim:
    only `Standing.rank` says whether one agent is ahead of another. It goes by the normalised "gap"
    of the last policies, or by the normalised "regret" of the steps that were played.
    """
    return _board(results, {}, by)


def leaderboards(
    plan: Plan, results: Sequence[Result], *, by: str = "gap"
) -> dict[str, list[Standing]]:
    """Return a leaderboard for each kind of task, by its title.

    The kinds are "links", "drawn links", "fleets", "random access" and "MDPs". Tasks that only some
    of a kind's agents take get a board of their own, such as "MDPs with other criteria". With a
    confidence,
    the same runs on links are ranked twice: as the agents reported, and backed off to keep the
    budget. `by` is as for `leaderboard`.
    """
    groups = board_results(plan, results)
    return {title: _board(own, plan.steps, by) for title, own in groups.items()}


def board_results(plan: Plan, results: Sequence[Result]) -> dict[str, list[Result]]:
    """Return the results behind each of the `leaderboards`."""
    titles, backed_off, takers = {}, set(), defaultdict(set)
    for problem in plan.scenarios.values():
        takers[kind_of(problem).name].add(tuple(takes(agent, problem) for agent in plan.steps))
    for name, problem in plan.scenarios.items():
        # Agents are ranked only on the same tasks, so those that some do not take stand apart.
        is_split = len(takers[title := kind_of(problem).name]) > 1
        titles[name] = "drawn " * are_drawn([name]) + (
            kind_of(problem).narrow_name if is_split else title
        )
        if plan.confidence and kind_of(problem).budgets:
            backed_off.add(titles[name])
    boards = {}
    for kind in dict.fromkeys([*_KINDS, *titles.values()]):
        own = [one for one in results if titles.get(one.scenario) == kind]
        boards[kind] = [*map(_unguarded, own)]
        if kind in backed_off:
            boards[f"{kind}, confidence {plan.confidence:g}"] = own
    return {title: own for title, own in boards.items() if own}


def why_unranked(board: Sequence[Standing]) -> str | None:
    """Return why these standings are no ranking, or None if they are one."""
    if len({one.steps for one in board}) > 1 or any(one.steps is None for one in board):
        return "the agents' steps differ; give them all the same with --steps"
    if len({frozenset(one.normalised_gaps) for one in board}) > 1:
        return "the agents ran on different tasks"
    for one in board if len(board) > 1 else ():
        tasks = len(one.normalised_gaps)
        if are_drawn(one.normalised_gaps):
            if tasks < LEAST_DRAWN:
                return f"so few links give no sound interval; use --draw {LEAST_DRAWN} or more"
        elif one.runs < (least := LEAST_SEEDS + (tasks == 1)) * tasks:
            return f"so few seeds give no sound interval; use --seeds {least} or more"
        if one.normalised_gap.low is None:
            return "some tasks have too few runs for an interval; finish the benchmark"
        if one.measure.low is None:
            return f"the regret of {one.agent} is not known; rank by the gap"
    if len({one.runs for one in board}) > 1:
        return "the agents' numbers of runs differ; run them all with the same --seeds"
    return None


def in_shown_order(board: Sequence[Standing]) -> list[Standing]:
    """Sort by rank, and then by steps and name, so that the rows claim no more than the ranks."""
    return sorted(board, key=lambda one: (one.rank or 0, one.steps or 0, one.agent))


def _board(results: Sequence[Result], steps: Mapping[str, int], by: str) -> list[Standing]:
    check_choice("the measure to rank by", by, MEASURES)
    by_agent = defaultdict(list)
    for result in results:
        by_agent[result.agent].append(result)
    board = [standing(agent, own) for agent, own in by_agent.items()]
    board = [replace(one, steps=one.steps or steps.get(one.agent), ranked_by=by) for one in board]
    board.sort(key=lambda one: (-len(one.normalised_gaps), one.measure.mean, one.agent))
    if why_unranked(board):
        return board
    lows = [one.measure.low or 0.0 for one in board]
    highs = [one.measure.high or 0.0 for one in board]
    ahead = (sum(high < low for high in highs) for low in lows)
    return [replace(one, rank=1 + count) for one, count in zip(board, ahead, strict=True)]


def _unguarded(result: Result) -> Result:
    """Return the run as it would have gone without its confidence.

    Of an earlier checkpoint we know only the relative gap and whether it was unsafe, which here
    makes that gap infinite. Files before version 5 lack the second, and before version 3 both.
    """
    if not (result.run and result.run.unguarded_score):
        return result

    def own(point: Checkpoint[Any]) -> Checkpoint:
        gap = math.inf if point.unguarded_unsafe else point.unguarded_relative_gap
        return replace(point, score=replace(point.score, relative_gap=gap))

    *early, last = result.run.curve
    known = (own(point) for point in early if point.unguarded_relative_gap is not None)
    curve = *known, replace(last, score=result.run.unguarded_score)
    return replace(result, run=replace(result.run, curve=curve))
