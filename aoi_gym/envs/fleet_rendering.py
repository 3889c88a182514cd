"""Pictures of a fleet's recent slots, with a row for each of its first sensors."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.envs.rendering import WINDOW as WINDOW
from aoi_gym.envs.rendering import pixels
from aoi_gym.fleet.fleet import Fleet
from aoi_gym.support.checks import Integers

SHOWN = 30


class Slot(NamedTuple):
    """A slot boundary.

    `rows` has the ages, dispersions, transmissions, deliveries and observations' first entries.
    """

    time: int
    rows: Integers


def remember(history: deque[Slot], *rows: Any) -> None:
    """Add a boundary to `history`."""
    history.append(
        Slot(history[-1].time + 1 if history else 0, np.array([r[:SHOWN] for r in rows]))
    )


def render(mode: str, fleet: Fleet, history: Sequence[Slot]) -> Any:
    """Return a string for "ansi", and a uint8 array of shape (400, 640, 3) for "rgb_array"."""
    title = f"slot {history[-1].time}, capacity {fleet.capacity}"
    title += f", first {SHOWN} of {fleet.size:,} sensors" * (fleet.size > SHOWN)
    age, dispersion, sent, delivered = np.stack([slot.rows[:4] for slot in history], axis=-1)
    if fleet.has_mdps:
        level, name = np.stack([slot.rows[4] for slot in history], axis=-1), "first entry"
        events = {"served": sent > 0}
    else:
        limits = np.array([[s.age_threshold, s.dispersion_threshold] for s in fleet.links[:SHOWN]])
        level, name = age, "age"
        events = {"delivered": delivered > 0, "lost": sent > delivered}
        events["violating"] = (age > limits[:, :1]) | (dispersion > limits[:, 1:])
    if mode == "ansi":
        marks = np.select([*events.values()], [*"ox!"[: len(events)]], ".")
        rows = (f"{i:>3} {''.join(row)}  {name} {level[i, -1]}" for i, row in enumerate(marks))
        legend = ", ".join(f"{mark} {event}" for mark, event in zip("ox!", events, strict=False))
        return "\n".join([f"{title}   ({legend}, . idle)", *rows]) + "\n"
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(6.4, 4), dpi=100, layout="constrained")
    ax, first = figure.subplots(), history[0].time
    extent = (first - 0.5, first + len(history) - 0.5, len(age) - 0.5, -0.5)
    image = ax.imshow(
        level, "Oranges", aspect="auto", extent=extent, vmin=0, interpolation="nearest"
    )
    figure.colorbar(image, label=name, ticks=MaxNLocator(integer=True))
    styles = ("o", "#009e73"), ("x", "black")
    for (label, chosen), (marker, colour) in zip(events.items(), styles, strict=False):
        sensors, times = np.nonzero(chosen)
        ax.plot(first + times, sensors, marker, color=colour, markersize=4, label=label)
    ax.set(xlabel=title, ylabel="sensor", xlim=(first - 0.5, first + WINDOW - 0.5))
    ax.locator_params(integer=True)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return pixels(figure)
