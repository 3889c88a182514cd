"""Pictures of the recent age and dispersion, as text or as pixels."""

import sys
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aoi_gym.link.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WINDOW = 60

_BARS, _ASCII_BARS = "▁▂▃▄▅▆▇", "_.:-=+#"


class Slot(NamedTuple):
    """A slot boundary, and what the sensor did in the slot before it."""

    time: int
    age: int
    dispersion: int
    sent: bool
    delivered: bool


def remember(history: deque[Slot], info: Mapping[str, Any]) -> None:
    """Add the boundary that `info` describes to `history`."""
    time = history[-1].time + 1 if history else 0
    history.append(Slot(time, info["age"], info["dispersion"], info["cost"] > 0, info["delivered"]))


def render(mode: str, scenario: Scenario, history: Sequence[Slot]) -> Any:
    """Return a string for "ansi", and a uint8 array of shape (400, 640, 3) for "rgb_array"."""
    if mode == "ansi":
        return _as_text(scenario, history)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), dpi=100)
    figure.subplots_adjust(left=0.1, right=0.98, bottom=0.12, top=0.9, hspace=0.12)
    axes = figure.subplots(2, sharex=True)
    draw_paths(axes, scenario, history)
    axes[1].set_xlim(history[0].time, history[0].time + WINDOW)
    return pixels(figure)


def text_picture(text: str) -> Any:
    """Return lines of text as a uint8 array of shape (400, 640, 3)."""
    from matplotlib.figure import Figure

    figure, longest = Figure(figsize=(6.4, 4), dpi=100), max(map(len, text.splitlines()))
    size = min(11, 720 / longest)
    style: dict[str, Any] = {"family": "monospace", "linespacing": 2, "parse_math": False}
    figure.text(0.02, 0.96, text, va="top", fontsize=size, **style)
    return pixels(figure)


def pixels(figure: "Figure") -> Any:
    """Draw a figure, and return it as a uint8 array of shape (height, width, 3)."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def draw_paths(axes: Sequence["Axes"], scenario: Scenario, history: Sequence[Slot]) -> None:
    """Draw the age on the first axes and the dispersion on the second."""
    time, age, dispersion, sent, delivered = np.array(history).T
    edges = np.append(time, time[-1] + 1)
    violated = (age > scenario.age_threshold) | (dispersion > scenario.dispersion_threshold)
    paths = {
        "age": (age, scenario.age_threshold),
        "dispersion": (dispersion, scenario.dispersion_threshold),
    }
    for ax, (name, (values, threshold)) in zip(axes, paths.items(), strict=True):
        top = 1.15 * max(threshold + 1, values.max())
        ax.stairs(top * violated, edges, fill=True, color="#fbe0d5", label="violation")
        ax.stairs(values, edges, baseline=None, color="#0072b2", linewidth=1.8)
        ax.axhline(threshold, color="#d55e00", linestyle="--", linewidth=1, label="threshold")
        ax.set(ylabel=name, ylim=(0, top))
        ax.locator_params(integer=True)
    marks = (("delivered", delivered > 0, "o", "#009e73"), ("lost", sent > delivered, "x", "black"))
    for label, chosen, marker, colour in marks:
        middles = time[chosen] - 0.5
        axes[0].plot(middles, 0 * middles + 0.4, marker, color=colour, markersize=4, label=label)
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    axes[1].set_xlabel("slot")


def _as_text(scenario: Scenario, history: Sequence[Slot]) -> str:
    try:
        _BARS.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
        levels = _BARS
    except UnicodeEncodeError:  # Such as cp1252, where Windows writes to a pipe or a file.
        levels = _ASCII_BARS

    def path(name: str, values: list[int], threshold: int) -> str:
        bars = "".join(
            "!" if value > threshold else levels[(value * len(levels) - 1) // threshold]
            for value in values
        )
        return f"{name:<11}{bars}  {values[-1]} (threshold {threshold})"

    marks = "".join("o" if slot.delivered else "x" if slot.sent else "." for slot in history)
    lines = [
        f"slot {history[-1].time}   (! above threshold, o delivered, x lost, . idle)",
        path("age", [slot.age for slot in history], scenario.age_threshold),
        path("dispersion", [slot.dispersion for slot in history], scenario.dispersion_threshold),
        f"{'sensor':<11}{marks}",
    ]
    return "\n".join(lines) + "\n"
