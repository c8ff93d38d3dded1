"""Pictures of a benchmark's report card."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from ..arrays import Array
from .chart import GUIDE, Chart, Curve
from .style import INK, agent_style, axes, label

OWN: dict[str, Any] = {"color": INK, "linestyle": "-", "linewidth": 2.8, "zorder": 3}


def plot_intervals(
    estimates: Mapping[str, tuple[float, float, float]], own: str | None, title: str, quantity: str, guide: float | None
) -> Axes:
    """A row for each learner, with a value from 0 to 1 and the two ends of its interval."""
    ax = axes(None)
    for row, (name, (value, low, high)) in enumerate(estimates.items()):
        color = INK if name == own else agent_style(name)["color"]
        ax.plot([low, high], [row, row], color=color, linewidth=7, alpha=0.35, solid_capstyle="butt")
        ax.plot(value, row, "D" if name == own else "o", color=color, clip_on=False)
        ax.text(1.03, row, f"{value:.2f}", transform=ax.get_yaxis_transform(), va="center")
    if guide is not None:
        ax.axvline(guide, **GUIDE)
    ax.set_yticks(range(len(estimates)), list(estimates), parse_math=False)
    ax.set(xlim=(0, 1), ylim=(len(estimates) - 0.5, -0.5))
    return label(ax, title, quantity, "")


def plot_profiles(thresholds: Array, shares: Mapping[str, Array], own: str | None, title: str) -> Axes:
    """For each learner, the share of its runs whose score is above each threshold."""
    curves = [
        Curve(name, share, thresholds, (OWN if name == own else agent_style(name)) | {"marker": ""})
        for name, share in shares.items()
    ]
    ax = Chart(title, "score", "share of runs above it", curves, y_scale="linear", legend_beside=True).draw()
    ax.set(xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75, 1])
    return ax
