"""Pictures of the exact solution: its moments, the turnpike, the hybrid gap and the penalty."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..analysis import DISPLAY_FLOOR, Turnpike, Validation, hybrid_gaps, penalty_sweep, state_w2_bounds, turnpike
from ..arrays import Array, diagonal
from ..problem import Problem
from ..solver import centered_policy, cost_gap, critical_penalty, lqg_policy, solve
from .chart import GUIDE, Chart, Curve
from .style import agent_style, axes, label, series_style

SHOWN_STATES = 4


def plot_validation(problem: Problem, validation: Validation, ax: Axes | None = None) -> Axes:
    """The first four states' mean +- 2 sigma: lines for the theory, dots and shading for the simulation."""
    ax, mean, cov = axes(ax), validation.checks["mean"], validation.checks["covariance"]
    stages = np.arange(len(mean.exact))
    exact, simulated = (2 * np.sqrt(np.maximum(diagonal(X), 0)) for X in (cov.exact, cov.simulated))
    for i, name in enumerate(problem.state_names[:SHOWN_STATES]):
        style, seen, center = series_style(i), mean.simulated[:, i], mean.exact[:, i]
        color, every = style["color"], max(len(stages) // 40, 1)
        ax.fill_between(stages, seen - simulated[:, i], seen + simulated[:, i], color=color, alpha=0.18, linewidth=0)
        ax.plot(stages, center[:, None] + exact[:, i, None] * [-1, 1], color=color, linewidth=0.6)
        ax.plot(stages, center, color=color, linestyle=style["linestyle"], linewidth=1.2)
        ax.plot(stages, seen, style["marker"], color=color, markersize=3, markevery=every, label=f" {name}")
    ax.locator_params("x", nbins=6, integer=True)
    return label(ax, "Exact (lines) and simulated (dots, shading)", "stage t", "state: mean and 2 sigma")


def error_chart(title: str, errors: Mapping[str, Array], fitted_by: Turnpike | None = None) -> Chart:
    """Errors against the stage, with the first one's fitted envelope if asked."""
    curves, first = [Curve(name, values) for name, values in errors.items()], next(iter(errors.values()))
    if fitted_by:
        curves.append(Curve("fitted envelope", fitted_by.envelope(first)(np.arange(len(first))), style=GUIDE))
    return Chart(title, "stage t", "error", curves, floor=DISPLAY_FLOOR * max(float(e.max()) for e in errors.values()))


def plot_turnpike(problem: Problem, ax: Axes | None = None) -> Axes:
    """The optimal loop's errors from the turnpike."""
    errors = turnpike(problem)
    names = ("mean", "adjoint", "control", "disturbance", "covariance")
    return error_chart("Distance from the turnpike", {name: getattr(errors, name) for name in names}).draw(ax)


def plot_state_w2(problem: Problem, ax: Axes | None = None) -> Axes:
    """The bounds on W2 between the state's distribution and its stationary one."""
    bounds = state_w2_bounds(problem)
    curves = {"upper bound (coupling)": bounds.upper, "lower bound (Gaussian surrogates)": bounds.lower}
    return error_chart("W2 distance from the stationary distribution", curves).draw(ax)


def gap_chart(problem: Problem, max_q: int = 12) -> Chart:
    """The hybrid policy's gap against q, over the gaps of LQG and of the design for a zero mean disturbance."""
    gaps, optimum = np.array(hybrid_gaps(problem, max_q)), solve(problem).cost or 1
    curves = [Curve("hybrid", gaps / optimum, style=agent_style("hybrid"))]
    for name, policy in (("centered", centered_policy(problem)), ("lqg", lqg_policy(problem))):
        gap = cost_gap(problem, policy) / optimum
        shown = "centered (designed for d = 0)" if name == "centered" else name
        if np.isinf(gap):
            shown += " (unbounded)"
        curves.append(Curve(shown, np.full(len(gaps), gap), style=agent_style(name) | {"marker": ""}))
    return Chart("Worst-case cost above the optimum", "terminal stages q", "gap / J*", curves, floor=1e-28)


def plot_hybrid_gaps(problem: Problem, max_q: int = 12, ax: Axes | None = None) -> Axes:
    """The relative worst-case cost gap against q."""
    return gap_chart(problem, max_q).draw(ax)


def _sweep_chart(title: str, y_label: str, problem: Problem, penalties: Iterable[float], **keys: str) -> Chart:
    """Fields of a penalty sweep, by their curves' names. Inadmissible penalties have no value, and are shaded."""
    points, critical = penalty_sweep(problem, penalties), critical_penalty(problem, stationary=True)
    curves = []
    for key, name in keys.items():
        known = [point for point in points if getattr(point, key) is not None]
        curves.append(Curve(name, [getattr(point, key) for point in known], [point.penalty for point in known]))
    refused = [point.penalty for point in points if not point.admissible]
    shaded = {"inadmissible": [*refused, critical]} if refused else {}
    thresholds = {f"threshold {critical:.4f}": critical}
    return Chart(title, "penalty", y_label, curves, "log", thresholds=thresholds, without_value=shaded)


def margin_chart(problem: Problem, penalties: Iterable[float]) -> Chart:
    """The two margins against the penalty."""
    names = {"W_margin": "W", "penalty_margin": "penalty I - Xi' P Xi"}
    return replace(_sweep_chart("Margins", "least eigenvalue", problem, penalties, **names), y_scale="symlog")


def trace_chart(problem: Problem, penalties: Iterable[float]) -> Chart:
    """The size of the reference covariance against the penalty."""
    return _sweep_chart("Reference covariance", "trace", problem, penalties, covariance_trace="tr(X^e)")


def plot_penalty_margins(problem: Problem, penalties: Iterable[float], ax: Axes | None = None) -> Axes:
    """The least eigenvalues of W and of penalty * I - Xi' P Xi against the penalty."""
    return margin_chart(problem, penalties).draw(ax)


def plot_covariance_trace(problem: Problem, penalties: Iterable[float], ax: Axes | None = None) -> Axes:
    """tr(X^e) against the penalty."""
    return trace_chart(problem, penalties).draw(ax)
