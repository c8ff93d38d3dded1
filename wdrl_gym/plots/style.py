"""The look that all plots share. Each colour comes with its own dash and marker, so that a plot reads in grey too."""

import re
import zlib
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

INK, GREY = "#1a1a1a", "#767676"
_COLORS = ("#0b4f8a", "#e08a00", "#009e73", "#b3261e", "#56b4e9", "#7b3294", "#8c6d31", "#cc79a7", "#4d7c0f", "#3f3f9f")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv<>PXh"
_REGIME_COLORS = {"(nominal)": "#b3261e", "(randomized)": GREY, "(rarl)": INK}
_AGENTS = ("hybrid", "stationary", "lqg", "centered", "affine", "ppo", "sac", "td3", "model", "lspi")
_BASELINES = {
    "stock PPO": 0,
    "stock SAC": 3,
    "robust-model": 4,
    "-6 * observation": 6,
    "dynamics": 7,
    "robust-dynamics": 9,
}


def series_style(index: int) -> dict[str, Any]:
    """The look of the index-th curve of a plot."""
    return {"color": _COLORS[index % 10], "linestyle": _DASHES[index % 5], "marker": _MARKERS[index % 10]}


def agent_style(name: str) -> dict[str, Any]:
    """An agent's look, the same in every plot. Variants such as "ppo-quick" share their family's colour."""
    if name in _BASELINES:
        return series_style(_BASELINES[name]) | {"linestyle": ":"}
    family = re.split("[-:, ]", name)[0]
    if family == "optimal":
        return {"color": INK, "linestyle": "-", "marker": "*"}
    own = series_style(zlib.crc32(name.encode()))
    if family not in _AGENTS:
        return own
    style = series_style(_AGENTS.index(family))
    if color := _REGIME_COLORS.get(name.rpartition(" ")[2]):
        return style | {"color": color}
    return style if name == family else own | {"color": style["color"], "linestyle": (0, (3, 2))}


def axes(ax: Axes | None, wide: bool = False) -> Axes:
    """The given axes, or new ones on a figure of their own. A wide one has space for a legend beside the curves."""
    if ax is None:
        ax = Figure(figsize=(7.0 if wide else 5.4, 3.9), dpi=150, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def use_log_if_wide(ax: Axes, axis: Axis) -> None:
    """Make the axis logarithmic if the data drawn on it span a factor of 10, with few and plain tick labels."""
    low, high = axis.get_minpos(), axis.get_data_interval()[1]
    if not high >= 10 * low:
        return
    ax.set(**{"xscale" if axis is ax.xaxis else "yscale": "log"})
    axis.set_minor_formatter(NullFormatter())
    has_few_decades = high < 100 * low
    if has_few_decades:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
    if has_few_decades or 1e-4 <= low <= high <= 1e5:
        axis.set_major_formatter("{x:,g}")


def label(ax: Axes, title: str, x: str, y: str, legend_beside: bool = False) -> Axes:
    """Add the title, the axis labels and the legend. Names are shown as they are, never as mathematics."""
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if legend_beside else {}
        for text in ax.legend(fontsize=8, framealpha=0.85, edgecolor="none", handlelength=3, **place).get_texts():
            text.set_parse_math(False)
    return ax
