"""A trace beside its fitted channel."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from aoi_baselines import joint_law
from aoi_baselines.devices.replays import trace_tails
from aoi_cli.figures.canvas import COLOURS, new_figure, tidy
from aoi_gym import Channel, Scenario
from aoi_gym.traces import Trace

_WINDOWS, _POINTS = 200, 60


def fit_figure(scenario: Scenario, trace: Trace) -> Figure:
    """Draw the delivery rate along the trace, and the tails of age and dispersion."""
    flags = trace.delivered
    figure = new_figure(11, 3.6)
    along, *tail_axes = figure.subplots(1, 3)
    windows = np.array_split(flags, min(_WINDOWS, len(flags)))
    edges = np.cumsum([0, *map(len, windows)])
    along.stairs([window.mean() for window in windows], edges, baseline=None, color="black")
    along.xaxis.set_major_formatter(EngFormatter(sep=""))
    tidy(along, xlabel="slot", ylabel="share delivered", ylim=(0, 1.02))

    longest = np.diff(np.flatnonzero(flags), prepend=-1, append=len(flags)).max()
    points = np.unique(np.geomspace(1, max(longest, 2 * scenario.shape[0]), _POINTS).astype(int))
    channels = {"memoryless": Channel([[1]], [flags.mean()]), "fitted model": scenario.channel}
    for colour, (label, channel) in zip((COLOURS[7], COLOURS[0]), channels.items(), strict=True):
        law = joint_law(Scenario(channel=channel), lambda _: 1.0)
        for ax, tail in zip(
            tail_axes, (law.age_tail(points), law.dispersion_tail(points)), strict=True
        ):
            ax.plot(points, tail, color=colour, label=label)
    thresholds = {"age": scenario.age_threshold, "dispersion": scenario.dispersion_threshold}
    observed = trace_tails(flags, points)
    for ax, (name, threshold), tail in zip(tail_axes, thresholds.items(), observed, strict=True):
        ax.plot(points, tail, ".", color="black", label="trace")
        ax.axvline(threshold, color=COLOURS[1], linestyle="--", linewidth=1, label="threshold")
        ax.set_ylim(min(0.1, 0.5 / len(flags)), 1.5)
        tidy(
            ax,
            xlabel="x (slots)",
            ylabel=f"share of slots with {name} > x",
            xscale="log",
            yscale="log",
        )
    tail_axes[0].legend(frameon=False, fontsize=9)
    return figure
