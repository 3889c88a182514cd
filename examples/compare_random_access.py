"""Draw the baselines of random access against the size of the fleet, as random_access.png."""

import sys

from matplotlib.figure import Figure

from aoi_baselines import score_fleet
from aoi_gym import Fleet, Scenario

largest = int(sys.argv[1]) if sys.argv[1:] else 500
sizes = [size for size in (2, 5, 10, 20, 50, 100, 200, 500) if size <= largest]
channels = {
    "a channel that always delivers": {"transition": [[1]], "success": [1]},
    "the paper's channel": Scenario().channel,
}
colours = {"aloha": "#d55e00", "threshold-aloha": "#0072b2", "round-robin": "#009e73"}

figure = Figure(figsize=(10, 3.8), dpi=120, layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
for ax, (title, channel) in zip(axes, channels.items(), strict=True):
    sensors = [Scenario(channel=channel, penalty="age", age_cap=max(32, 5 * n)) for n in sizes]
    fleets = [Fleet([one] * n, 1, access="random") for one, n in zip(sensors, sizes, strict=True)]
    for name, colour in colours.items():
        scores = [score_fleet(fleet, name, exact=False, runs=16) for fleet in fleets]
        ages = [one.penalty / n for one, n in zip(scores, sizes, strict=True)]
        ax.plot(sizes, ages, marker=".", color=colour, label=name)
    bounds = [one.bound / n for one, n in zip(scores, sizes, strict=True)]
    ax.plot(sizes, bounds, "k--", label="bound")
    ax.set(xscale="log", title=title, xlabel="sensors, of which one gets through in a slot")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set(ylabel="mean age, divided by the number of sensors", ylim=(0, None))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig("random_access.png")
