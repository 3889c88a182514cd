"""The figure of one run: the exact gap over time, and the learned policy beside the optimum."""

import math
import textwrap

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from aoi_agents import Run
from aoi_baselines import Score
from aoi_cli.figures.canvas import COLOURS, new_figure, tidy
from aoi_cli.figures.policy import COLOUR_BAR, draw_policy, policy_height
from aoi_gym.link.labels import describe
from aoi_gym.link.scenario import as_scenario
from aoi_gym.support.checks import Floats


def training_figure(run: Run[Score], optimum: Floats) -> Figure:
    """Draw a run. With the channel hidden, `optimum` is the best table that is known."""
    link = as_scenario(run.problem)
    figure = new_figure(9.5, 3 + (height := policy_height(link, 3)))
    figure.suptitle(textwrap.fill(describe(link), 105), fontsize=11)
    top, bottom = figure.subfigures(2, height_ratios=[3, height], squeeze=False)[:, 0]
    gap_ax, rate_ax = top.subplots(1, 2)
    steps = [point.step for point in run.curve]
    scores = [point.score for point in run.curve]

    reference = "lower bound" if run.hide_channel else "optimum"
    if run.score.optimum > 0:
        gaps, label = [100 * one.relative_gap for one in scores], "relative gap (%)"
    else:
        gaps, label = [one.gap for one in scores], "gap"
    gap_ax.plot(steps, gaps, color=COLOURS[0], marker=".")
    if math.inf in gaps:
        gap_ax.text(0.98, 0.95, "breaks: infinite", ha="right", transform=gap_ax.transAxes)
    if 0 < 10 * min(gaps) < max(gaps):
        gap_ax.set_yscale("log")
        gap_ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    kind = "Exact" if all(one.exact for one in scores) else "Estimated"
    gap_ax.set_title(f"{kind} gap to the {reference}", fontsize=10)
    tidy(gap_ax, xlabel="steps", ylabel=label)

    rate_ax.plot(steps, [one.metrics.rate for one in scores], color=COLOURS[0], marker=".")
    rate_ax.axhline(link.budget, color=COLOURS[1], linestyle="--", label="budget")
    rate_ax.legend(frameon=False)
    rate_ax.set_title(f"{kind} transmission rate", fontsize=10)
    tidy(rate_ax, xlabel="steps", ylabel="share of slots")
    for ax in (gap_ax, rate_ax):
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))

    best = "Best known table" if run.hide_channel else "Optimal"
    policies = {f"Learned by {run.agent}": run.policy} if run.score.exact else {}
    policies[best] = optimum
    axes = bottom.subplots(1, len(policies), sharey=True, squeeze=False)[0]
    for ax, (title, policy) in zip(axes, policies.items(), strict=True):
        image = draw_policy(ax, link, policy, title)
    axes[0].set_ylabel("dispersion flag b" + ", channel c" * (not link.hide_channel), fontsize=9)
    bottom.colorbar(image, ax=axes, label=COLOUR_BAR, pad=0.02)
    return figure
