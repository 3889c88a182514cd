"""Learning on a constrained MDP: the gap, the regret, and each cost beside its budget."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.figure import Figure

from aoi_agents.runs.run import Run
from aoi_agents.tasks.checkpoints import Checkpoint
from aoi_cli.figures.canvas import COLOURS, literal, new_figure, tidy
from aoi_cli.figures.curves import draw_band, draw_curves, finish_curves
from aoi_gym import ConstrainedMDP

_MOST_COSTS = 6


def mdp_figure(
    mdp: ConstrainedMDP, runs: Mapping[str, Sequence[Run]], agents: Sequence[str], names: list[str]
) -> Figure:
    """Draw the curves of the reported policies. `names` are those of the costs."""
    names, figure = names[:_MOST_COSTS], new_figure(11, 6.4)
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    (gap, regret), (penalty, *costs) = top.subplots(1, 2), bottom.subplots(1, 1 + len(names))
    for agent, own in runs.items():
        colour = COLOURS[agents.index(agent) % len(COLOURS)]
        draw_curves(gap, regret, own, colour)
        gap.plot([], color=colour, label=literal(agent))
        draw_band(penalty, own, lambda point: point.score.metrics.penalty, colour)
        for k, ax in enumerate(costs):
            draw_band(ax, own, partial(_cost, k), colour)
    finish_curves(gap, regret, "Gap of the reported policy")
    gap.legend(frameon=False)
    levels = [("optimum", own[0].score.optimum), *(("budget", one) for one in mdp.budgets)]
    for ax, name, (label, level) in zip(
        [penalty, *costs], ["penalty", *names], levels, strict=False
    ):
        if level < math.inf:
            ax.axhline(level, color="#555555", linestyle="--", linewidth=1, label=label)
            ax.legend(frameon=False)
        tidy(ax, title=f"Its mean {name}", xlabel="steps")
    return figure


def _cost(k: int, point: Checkpoint) -> float:
    return float(point.score.metrics.costs[k])
