"""Draw each baseline's gap to the bound against the size of the fleet, as fleets.png."""

import sys

from matplotlib.figure import Figure

from aoi_baselines import score_fleet
from aoi_gym import Fleet, Scenario

largest = int(sys.argv[1]) if sys.argv[1:] else 1000
sizes = [size for size in (2, 4, 10, 20, 50, 100, 200, 500, 1000) if size <= largest]
colours = {
    "max-age": "#d55e00",
    "random": "#999999",
    "round-robin": "#e69f00",
    "max-weight": "#cc79a7",
    "whittle": "#009e73",
    "lagrangian": "#0072b2",
}

figure = Figure(figsize=(10, 3.8), dpi=120, layout="constrained")
axes = figure.subplots(1, 2, sharey=True)
for ax, penalty in zip(axes, ("violation", "age"), strict=True):
    fleets = [Fleet([Scenario(penalty=penalty)] * size, capacity=size // 2) for size in sizes]
    for name, colour in colours.items():
        scores = [score_fleet(fleet, name) for fleet in fleets]
        gaps = [100 * (one.penalty / one.bound - 1) for one in scores]
        errors = [100 * one.half_width / one.bound for one in scores]
        ax.errorbar(sizes, gaps, errors, marker=".", color=colour, label=name)
    ax.set(xscale="log", yscale="log", title=f"penalty: {penalty}")
    ax.set_xlabel("sensors, of which half may transmit")
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("gap to the bound (%)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
figure.savefig("fleets.png")
