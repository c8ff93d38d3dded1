"""Pictures of a tuning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..design import Tuning
from .chart import GUIDE, Chart, Curve
from .style import agent_style, legend_beside, series_style

SHOWN_ROWS = 168  # of a trace


def plot_tuning(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """Mean and tail cost against the penalty on the part of the series that made the choice."""
    *finite, lqg = [each for each in (*tuning.candidates, *tuning.memory_candidates) if each.memory == tuning.memory]
    penalties, curves = [each.penalty or 0 for each in finite], []
    for key, name, dash in (("mean", "mean", "-"), ("tail", "worst tenth", "--")):
        robust, flat = (
            agent_style("optimal") | {"linestyle": dash},
            agent_style("lqg") | {"linestyle": dash, "marker": ""},
        )
        curves.append(Curve(f"robust, {name}", [getattr(each, key) for each in finite], penalties, robust))
        curves.append(Curve(f"penalty inf, {name}", [getattr(lqg, key)] * len(finite), penalties, flat))
    chosen = {f"chosen: {tuning.penalty:g}": tuning.penalty} if np.isfinite(tuning.penalty) else {}
    title = f"Choosing the penalty, with a memory of {tuning.memory}" if tuning.memory else "Choosing the penalty"
    return Chart(title, "penalty", "cost of a window", curves, "log", "linear", thresholds=chosen).draw(ax)


def plot_held_out(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """The cost of each window of the part that took no part in the choice."""
    windows = np.arange(len(tuning.lqg.windows)) + 1
    curves = []
    for i, (name, rival) in enumerate(tuning.rivals.items()):
        style = agent_style("optimal") if rival.costs is tuning.chosen else series_style(i + 2)
        curves.append(Curve(name, rival.costs.windows, windows, style))
    return Chart("Held-out windows", "window", "cost", curves, y_scale="linear").draw(ax)


def _trace_chart(tuning: Tuning, signal: str, i: int, name: str, guides: Mapping[str, Any]) -> Axes:
    curves = [
        Curve(
            label,
            getattr(trace, signal)[:SHOWN_ROWS, i],
            style=agent_style(style) | {"marker": "", "linestyle": "-", "linewidth": 1},
        )
        for (label, trace), style in zip(tuning._traces.items(), ("optimal", "lqg"), strict=True)
    ][::-1]
    count = min(len(tuning._traces["chosen"].states), SHOWN_ROWS)
    curves += [Curve(label, np.resize(level, count), style=GUIDE) for label, level in guides.items()]
    ax = Chart(name, "held-out stage", name, curves, y_scale="linear").draw()
    ax.figure.set_size_inches(6.2, 3.6)  # type: ignore[union-attr]
    legend_beside(ax)
    return ax


def plot_state_trace(tuning: Tuning, i: int) -> Axes:
    """One state against its set point, over the first held-out rows."""
    set_point = tuning._traces["chosen"].set_points[:, i]
    return _trace_chart(tuning, "states", i, tuning.problem.state_names[i], {"set point": set_point})


def plot_control_trace(tuning: Tuning, i: int) -> Axes:
    """One control against its limits, over the first held-out rows."""
    problem = tuning.problem
    limits = [limit for limit in (problem.control_min[i], problem.control_max[i]) if np.isfinite(limit)]
    return _trace_chart(tuning, "controls", i, problem.control_names[i], dict(zip(("limit", ""), limits, strict=False)))
