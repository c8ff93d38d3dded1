"""Pictures of a fitted plant, and of the controllers for it."""

import numpy as np
from matplotlib.axes import Axes

from ..design import Design, Fit, step_responses
from .chart import GUIDE, Chart, Curve
from .style import GREY, INK, series_style
from .tuning import SHOWN_ROWS

THIN = {"marker": "", "linewidth": 1.1}


def plot_free_run(fit: Fit, i: int) -> Axes:
    """One output on the held-out rows."""
    run, name = fit.free_run, fit.problem.state_names[i]
    assert run
    rows = np.arange(run.rows[0], run.rows[-1] + 1)
    lines = {
        "measured": (run.measured, {"color": INK, "linestyle": "-"}),
        "model": (run.predicted, series_style(1)),
        "naive": (run.naive, {"color": GREY, "linestyle": ":"}),
    }
    curves = []
    for label, (values, style) in lines.items():
        with_gaps = np.full(len(rows), np.nan)
        with_gaps[run.rows - rows[0]] = values[:, i]
        curves.append(Curve(label, with_gaps, rows + 1, style | THIN))
    return Chart(f"Free run of {name}", "row of the log", name, curves, y_scale="linear", legend_beside=True).draw()


def plot_step_responses(fit: Fit, column: int) -> Axes:
    """Of every output to one input."""
    s, (best, low, high) = fit._model.signals, step_responses(fit._model, column)
    curves = [Curve(s.names[i], best[:, i], style=THIN) for i in s.outputs]
    ax = Chart(f"A step of 1 in {s.names[column]}", "stages since the step", "change", curves, y_scale="linear").draw()
    for i in s.outputs:
        ax.fill_between(range(len(best)), low[:, i], high[:, i], color=series_style(i)["color"], alpha=0.2, linewidth=0)
    return ax


def plot_replay(design: Design, signal: str, i: int) -> Axes:
    """One of the "states" or the "controls" under each controller."""
    plant, curves = design.plain_problem, []
    for order, (label, each) in enumerate(design.evidence.items()):
        style = series_style(order) | THIN | {"zorder": 5 - order}
        curves.append(Curve(label, getattr(each._trace, signal)[-SHOWN_ROWS:, i], style=style))
    if signal == "states":
        name, guides = plant.state_names[i], {"set point": plant.state_reference[i]}
    else:
        name, guides = plant.control_names[i], {"limit": plant.control_min[i], "": plant.control_max[i]}
    count = np.size(curves[0].y)
    curves += [Curve(label, [level] * count, style=GUIDE) for label, level in guides.items() if np.isfinite(level)]
    return Chart(f"Replay: {name}", "stage", name, curves, y_scale="linear", legend_beside=True).draw()
