"""A line chart as data, so that one description gives both the picture and its CSV."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..io import to_csv
from .style import GREY, axes, label, series_style, use_log_if_wide

LINE = {"markersize": 3.5, "linewidth": 1.4}
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "marker": "", "linewidth": 1.1}


@dataclass(frozen=True, eq=False)
class Curve:
    """`x` is 0, 1, 2, ... unless given. `style` overrides the look that the curve's position gives it."""

    name: str
    y: ArrayLike
    x: ArrayLike | None = None
    style: Mapping[str, Any] = field(default_factory=dict)

    def points(self) -> tuple[Any, Any]:
        y = np.asarray(self.y, dtype=float)
        return np.arange(len(y)) if self.x is None else np.asarray(self.x), y


@dataclass(frozen=True, eq=False)
class Chart:
    """A "log" or "symlog" axis is drawn linear where its values span less than a factor of 10.

    Values at or below `floor` are rounding errors, and a "log" y axis leaves them out.
    """

    title: str
    x_label: str
    y_label: str
    curves: list[Curve]
    x_scale: str = "linear"
    y_scale: str = "log"
    floor: float = 0.0
    thresholds: Mapping[str, float] = field(default_factory=dict)
    without_value: Mapping[str, list[float]] = field(default_factory=dict)  # named sets of x, whose range is shaded
    legend_beside: bool = False

    def draw(self, ax: Axes | None = None) -> Axes:
        ax, drawn = axes(ax, wide=self.legend_beside), False
        for i, curve in enumerate(self.curves):
            x, y = curve.points()
            shown = np.isfinite(y) & ((y > self.floor) | (self.y_scale != "log"))
            drawn |= bool(shown.any())
            style = {**series_style(i), **LINE, "markevery": max(len(y) // 40, 1), **curve.style}
            # A leading space keeps a name that begins with an underscore in the legend.
            ax.plot(x, np.where(shown, y, np.nan), label=f" {curve.name}" if curve.name else None, **style)
        for (name, position), dash in zip(self.thresholds.items(), cycle((":", "-"))):
            ax.axvline(position, color=GREY, linestyle=dash, linewidth=1, label=f" {name}")
        for name, positions in self.without_value.items():
            ax.axvspan(min(positions), max(positions), color="#b3261e", alpha=0.12, linewidth=0, label=f" {name}")
        if not drawn:
            ax.text(0.5, 0.1, "Every value is zero, to rounding, or infinite", ha="center", transform=ax.transAxes)
        self._scale(ax)
        return label(ax, self.title, self.x_label, self.y_label, self.legend_beside)

    def _scale(self, ax: Axes) -> None:
        ax.set(xscale="linear", yscale="linear")
        ax.ticklabel_format(useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=self.x_scale == "linear", steps=[1, 2, 4, 5, 10]))
        if self.x_scale == "log":
            use_log_if_wide(ax, ax.xaxis)
        if self.y_scale == "symlog" and ax.dataLim.y0 <= 0:
            ax.set_yscale("symlog", linthresh=0.01)
        elif self.y_scale != "linear":
            use_log_if_wide(ax, ax.yaxis)
        ax.autoscale()

    def csv(self) -> str:
        rows = ((c.name, float(x), float(y)) for c in self.curves for x, y in zip(*c.points(), strict=True))
        blank = ((name, x, "") for name, positions in self.without_value.items() for x in positions)
        return to_csv(("curve", self.x_label, self.y_label), [*rows, *blank])
