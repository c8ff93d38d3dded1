"""Simulated bands over the exact moments."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis import Validation
from ..arrays import diagonal
from ..problem import Problem
from .style import axes, label, series_style

SHOWN = 4


def plot_validation(problem: Problem, validation: Validation, ax: Axes | None = None) -> Axes:
    """The first four states' mean +- 2 sigma: lines for the theory, dots and shading for the simulation."""
    ax, mean, cov = axes(ax), validation.checks["mean"], validation.checks["covariance"]
    stages = np.arange(len(mean.exact))
    exact, simulated = (2 * np.sqrt(np.maximum(diagonal(X), 0)) for X in (cov.exact, cov.simulated))
    for i, name in enumerate(problem.state_names[:SHOWN]):
        style, seen, center = series_style(i), mean.simulated[:, i], mean.exact[:, i]
        color, every = style["color"], max(len(stages) // 40, 1)
        ax.fill_between(stages, seen - simulated[:, i], seen + simulated[:, i], color=color, alpha=0.18, linewidth=0)
        ax.plot(stages, center[:, None] + exact[:, i, None] * [-1, 1], color=color, linewidth=0.6)
        ax.plot(stages, center, color=color, linestyle=style["linestyle"], linewidth=1.2)
        ax.plot(stages, seen, style["marker"], color=color, markersize=3, markevery=every, label=f" {name}")
    return label(ax, "Exact (lines) and simulated (dots, shading)", "stage t", "state: mean and 2 sigma")
