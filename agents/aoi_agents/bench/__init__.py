"""The benchmark: agents x scenarios x seeds, with exact scores."""

from aoi_agents.bench.plan import SUITES, Plan, make_plan
from aoi_agents.bench.published import published_plan
from aoi_agents.bench.ranking import leaderboard, leaderboards, why_unranked
from aoi_agents.bench.running import run_bench
from aoi_agents.bench.store import Result, load_plan, load_results
from aoi_agents.bench.summary import Interval, Standing

__all__ = [
    "SUITES",
    "Interval",
    "Plan",
    "Result",
    "Standing",
    "leaderboard",
    "leaderboards",
    "load_plan",
    "load_results",
    "make_plan",
    "published_plan",
    "run_bench",
    "why_unranked",
]
