"""A paced policy's replay over time, under the link that it was played on."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from aoi_baselines import Design
from aoi_cli.figures.canvas import COLOURS, new_figure, tidy
from aoi_gym.link.labels import penalty_name
from aoi_gym.traces import Trace

_MODEL = {"color": COLOURS[7], "linestyle": "--", "linewidth": 1}


def replay_figure(found: Design, trace: Trace) -> Figure:
    """Draw the log's deliveries, and the policy's rate, credit and penalty on the unseen part."""
    timeline, cut = found.timeline, found.fitted_slots
    assert timeline is not None
    figure = new_figure(10, 7)
    link, spending, credit, penalty = axes = figure.subplots(4, 1, sharex=True)

    seen = np.linspace(0, cut, 1 + int(np.clip(cut // np.diff(timeline.edges)[0], 1, 1000)))
    edges = np.append(seen[:-1].astype(int), timeline.edges)
    shares = np.add.reduceat(trace.delivered, edges[:-1], dtype=float) / np.diff(edges)
    link.stairs(shares, edges, baseline=None, color="black", label="the log")
    link.axhline(trace.delivered[:cut].mean(), label="its fitted part's mean", **_MODEL)
    tidy(link, ylabel="share of slots\nthat can deliver", ylim=(0, 1.03))

    spending.stairs(timeline.rate, timeline.edges, baseline=None, color=COLOURS[0], label="sent")
    spending.stairs(
        timeline.throughput, timeline.edges, baseline=None, color=COLOURS[2], label="delivered"
    )
    spending.axhline(found.scenario.budget, label="the budget", **_MODEL)
    tidy(spending, ylabel="packets\nin a slot", ylim=(0, None))

    credit.plot(timeline.edges[1:], timeline.credit, color=COLOURS[4], linewidth=1)
    tidy(credit, ylabel="credit\n(transmissions)", ylim=(0, None))

    penalty.stairs(
        timeline.penalty, timeline.edges, baseline=None, color=COLOURS[1], label="the replay"
    )
    penalty.axhline(found.solution.metrics.penalty, label="the model", **_MODEL)
    penalty.xaxis.set_major_formatter(EngFormatter(sep=""))
    tidy(penalty, xlabel="slot", ylabel=penalty_name(found.scenario), ylim=(0, None))

    for ax in axes:
        ax.axvspan(0, cut, color=COLOURS[7], alpha=0.12, linewidth=0)
        ax.set_xlim(0, edges[-1])
        if ax is not credit:
            ax.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    link.set_title("The channel was fitted on the shaded part, and the policy replayed on the rest")
    return figure
