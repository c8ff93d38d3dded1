"""Pictures of the backtests by which `tune_penalty` chooses a controller."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..design import Tuning
from .chart import GUIDE, Chart, Curve
from .style import agent_style, series_style

SHOWN_ROWS = 168  # of a trace


def plot_tuning(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """Mean and tail cost against the penalty on the rows that were used to choose."""
    *finite, lqg = [each for each in (*tuning.candidates, *tuning.memory_candidates) if each.memory == tuning.memory]
    penalties, curves = [each.penalty or 0 for each in finite], []
    for key, name, dash in (("mean", "mean", "-"), ("tail", "worst tenth", "--")):
        robust = agent_style("optimal") | {"linestyle": dash}
        flat = agent_style("lqg") | {"linestyle": dash, "marker": ""}
        curves.append(Curve(f"robust, {name}", [getattr(each, key) for each in finite], penalties, robust))
        curves.append(Curve(f"penalty inf, {name}", [getattr(lqg, key)] * len(finite), penalties, flat))
    chosen = {f"chosen: {tuning.penalty:g}": tuning.penalty} if np.isfinite(tuning.penalty) else {}
    title = f"Choosing the penalty, at AR order {tuning.memory}" if tuning.memory else "Choosing the penalty"
    return Chart(title, "penalty", "cost of a window", curves, "log", "linear", thresholds=chosen).draw(ax)


def plot_held_out(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """The cost of each window of the held-out rows."""
    windows = np.arange(len(tuning.lqg.windows)) + 1
    curves = []
    for i, (name, baseline) in enumerate(tuning.rivals.items()):
        style = agent_style("optimal") | {"zorder": 3} if baseline.costs is tuning.chosen else series_style(i + 2)
        curves.append(Curve(name, baseline.costs.windows, windows, style))
    return Chart("Cost on the held-out data", "window", "cost", curves, y_scale="linear", legend_beside=True).draw(ax)


def _trace_chart(tuning: Tuning, signal: str, i: int, name: str, guides: Mapping[str, Any]) -> Axes:
    curves: list[Curve] = []
    for (label, trace), agent in zip(tuning._traces.items(), ("optimal", "lqg"), strict=True):
        style = agent_style(agent) | {"marker": "", "linestyle": "-", "linewidth": 1}
        curves.insert(0, Curve(label, getattr(trace, signal)[:SHOWN_ROWS, i], style=style))  # The chosen one on top.
    count = min(len(tuning._traces["chosen"].states), SHOWN_ROWS)
    curves += [Curve(label, np.resize(level, count), style=GUIDE) for label, level in guides.items()]
    return Chart(name, "held-out stage", name, curves, y_scale="linear", legend_beside=True).draw()


def plot_state_trace(tuning: Tuning, i: int) -> Axes:
    """One state against its set point, over the first held-out rows."""
    set_point = tuning._traces["chosen"].set_points[:, i]
    return _trace_chart(tuning, "states", i, tuning.problem.state_names[i], {"set point": set_point})


def plot_control_trace(tuning: Tuning, i: int) -> Axes:
    """One control against its limits, over the first held-out rows."""
    problem = tuning.problem
    limits = [limit for limit in (problem.control_min[i], problem.control_max[i]) if np.isfinite(limit)]
    return _trace_chart(tuning, "controls", i, problem.control_names[i], dict(zip(("limit", ""), limits, strict=False)))
