"""Draw the least violation against the battery's size, as battery.png."""

from matplotlib.figure import Figure

from aoi_baselines import solve
from aoi_gym import Scenario

RATE = 0.4
sizes = [1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 250]
optima = [solve(Scenario(battery=size, harvest_rate=RATE, budget=1)).bound for size in sizes]
limit = solve(Scenario(budget=RATE)).bound

figure = Figure(figsize=(6.4, 3.6), dpi=120, layout="constrained")
ax = figure.subplots()
ax.plot(sizes, optima, "o-", color="#0072b2", label=f"a battery that harvests at the rate {RATE}")
ax.axhline(limit, color="#d55e00", linestyle="--", label=f"no battery, and a budget of {RATE}")
ax.set(xscale="log", xlabel="the battery's size, in transmissions", ylabel="least violation")
ax.xaxis.set_major_formatter("{x:g}")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig("battery.png")
