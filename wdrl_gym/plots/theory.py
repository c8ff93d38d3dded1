"""Pictures of the exact solution: the turnpike, the hybrid gap and the penalty."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from ..analysis import DISPLAY_FLOOR, PenaltyPoint, Turnpike, hybrid_gaps, penalty_sweep, state_w2_bounds, turnpike
from ..arrays import Array
from ..problem import Problem
from ..solver import centered_policy, cost_gap, critical_penalty, lqg_policy, solve
from .chart import GUIDE, Chart, Curve
from .style import agent_style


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
    """The bounds on W2 between the state's true law and its stationary law."""
    bounds = state_w2_bounds(problem)
    curves = {"upper bound (coupling)": bounds.upper, "lower bound (Gaussian surrogates)": bounds.lower}
    return error_chart("W2 from the stationary law of the state", curves).draw(ax)


def gap_chart(problem: Problem, max_q: int = 12) -> Chart:
    """The hybrid policy's gap against q, over the gaps of LQG and of the design for d = 0."""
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
    curves = [_against_penalty(name, points, key) for key, name in keys.items()]
    refused = [point.penalty for point in points if not point.admissible]
    shaded = {"inadmissible": [*refused, critical]} if refused else {}
    thresholds = {f"threshold {critical:.4f}": critical}
    return Chart(title, "penalty", y_label, curves, "log", thresholds=thresholds, without_value=shaded)


def _against_penalty(name: str, points: list[PenaltyPoint], key: str) -> Curve:
    known = [point for point in points if getattr(point, key) is not None]
    return Curve(name, [getattr(point, key) for point in known], [point.penalty for point in known])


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
