"""What all figures share: the colours, the frame, and saving."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from aoi_gym.support.checks import check_choice
from aoi_gym.support.files import printable, write_file

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_OKABE_ITO = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"
# Paul Tol's muted ones follow, so that the published agents and a few more each have their own.
COLOURS = (*_OKABE_ITO, "#882255", "#999933", "#332288", "#44aa99", "#aa4499", "#117733")

MARKERS = "os^vDPX*<>hpd8"
# Without dates and random ids, the same data give the same file.
_METADATA: dict[str, Any] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
}


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches."""
    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def tidy(ax: Any, **settings: Any) -> None:
    """Give axes a light grid and an open frame, and apply `settings` such as labels."""
    ax.set(**settings)
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics, or hidden from a legend."""
    return (" " if text.startswith("_") else "") + printable(text).replace("$", r"\$")


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """Return the figure as "png", "pdf" or "svg"."""
    buffer = io.BytesIO()
    metadata = _METADATA[check_choice("figure format", kind, _METADATA)]
    with matplotlib.rc_context(
        {"svg.hashsalt": "aoi-gym", "pdf.fonttype": 42}
    ):  # Journals want 42.
        figure.savefig(buffer, format=kind, metadata=metadata)
    return buffer.getvalue()


def check_format(path: Path) -> None:
    """Refuse a figure's name that ends in no format that can be written."""
    check_choice("figure format", path.suffix.lower()[1:], _METADATA)


def save_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """Write the figure in the format that its name ends in."""
    write_file(path, figure_bytes(figure, path.suffix.lower()[1:]), overwrite=overwrite)
