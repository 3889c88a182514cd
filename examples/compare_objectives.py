"""Draw what three optima each cost on the other measures, as objectives.png."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from aoi_baselines import solve
from aoi_gym import as_scenario

link = as_scenario("long-memory")
budgets = np.linspace(0.1, 0.7, 25)
optima = {
    "least violation": ("violation", "joint", "#d55e00", "-"),
    "freshest with that violation": ("violation", "freshest", "#0072b2", "--"),
    "least mean age": ("age", "joint", "#009e73", "-"),
}
measures = ("violation", "mean_age", "mean_dispersion")

figure = Figure(figsize=(10, 3.4), dpi=120, layout="constrained")
axes = figure.subplots(1, 3)
for label, (penalty, objective, colour, style) in optima.items():
    cap = 200 if penalty == "age" else None  # The violation's optima keep their default table.
    scenarios = (replace(link, penalty=penalty, budget=budget, age_cap=cap) for budget in budgets)
    metrics = [solve(scenario, objective=objective).metrics for scenario in scenarios]
    for ax, measure in zip(axes, measures, strict=True):
        ax.plot(budgets, [getattr(one, measure) for one in metrics], style, c=colour, label=label)
        ax.set(xlabel="budget", ylabel=measure.replace("_", " "))
        ax.spines[["top", "right"]].set_visible(False)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("objectives.png")
