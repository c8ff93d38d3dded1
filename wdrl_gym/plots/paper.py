"""The fourteen panels of the paper's seven figures."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..analysis import PENALTIES, TOLERANCE, turnpike
from ..problem import Problem, near_threshold, six_state, two_state
from ..solver import RootFinder, back_up_stages, game_of, homogeneous, recurse_problem
from .chart import GUIDE, Chart, Curve
from .theory import error_chart, gap_chart, margin_chart, trace_chart

HORIZONS = (40, 80, 160, 320)


def paper_charts() -> dict[str, Chart]:
    """The panels by their numbers, "1a" to "7b"."""
    p = two_state()
    e, near, six = turnpike(p), turnpike(near_threshold()), turnpike(six_state())
    longer = [turnpike(p.replace(horizon=N)) for N in HORIZONS]
    envelope, layers = e.envelope(e.total), np.arange(len(e.interior_errors))
    fitted, direct = envelope.least_layer(TOLERANCE), e.least_layer(TOLERANCE)
    least_layers = {f"L = {direct} (direct)": direct, f"L = {fitted} (our envelope)": fitted}
    fractions = [
        Curve(f"tolerance {tol:g}", [each.off_turnpike(tol) / len(each.total) for each in longer], HORIZONS)
        for tol in (1e-2, 1e-3, 1e-4)
    ]
    interior = [
        Curve("E(80, L)", e.interior_errors),
        Curve("fitted envelope", envelope.interior_bound(layers), style=GUIDE),
        Curve("tolerance", np.full(len(layers), TOLERANCE), style={"marker": ""}),
    ]
    retained = [
        Curve("full sequences", HORIZONS, HORIZONS),
        Curve("fitted envelope", [2 * each.envelope(each.total).least_layer(TOLERANCE) for each in longer], HORIZONS),
        Curve("direct evaluation", [2 * each.least_layer(TOLERANCE) for each in longer], HORIZONS),
    ]
    trace = trace_chart(p, PENALTIES)
    dot = {"markersize": 7, "linestyle": ""}
    marked = Curve("penalty 0.2446", [np.trace(near.steady.covariance)], [near_threshold().penalty], dot)
    charts = {
        "1a": error_chart("Mean state and adjoint", {"state + adjoint": e.mean + e.adjoint}, e),
        "1b": error_chart("Mean control and disturbance", {"control + disturbance": e.control + e.disturbance}, e),
        "2a": error_chart("Covariance", {"Frobenius norm": e.covariance}, e),
        "2b": error_chart("Quadratic observable", {"E[x'Qx]": e.observable(p.Q)}, e),
        "3a": error_chart("Gaussian surrogates", {"W2": e.gaussian_w2}, e),
        "3b": Chart("Off-turnpike stages", "horizon N", "share of the stages", fractions, y_scale="linear"),
        "4a": Chart("Interior error", "layer L", "error", interior, floor=1e-14, thresholds=least_layers),
        "4b": Chart("Time-dependent stages kept", "horizon N", "stages", retained, y_scale="linear"),
        "5a": gap_chart(p),
        "5b": _timing_chart(p),
        "6a": margin_chart(p, PENALTIES),
        "6b": replace(trace, curves=[*trace.curves, marked]),
        "7a": error_chart("Near the threshold", {"penalty 4": e.total, "penalty 0.2446": near.total}),
        "7b": error_chart("Six states", {"state + adjoint": six.mean + six.adjoint, "covariance": six.covariance}),
    }
    return {key: replace(chart, title=f"{key}. {chart.title}") for key, chart in charts.items()}


def _median_seconds(work: Callable[[], object]) -> float:
    """The median of 15 measurements after two warm-ups, as in the paper, but of 0.01 s each and not 0.15 s."""
    times = []
    for _ in range(17):
        began, calls = time.perf_counter(), 0
        while not calls or time.perf_counter() - began < 0.01:
            work()
            calls += 1
        times.append((time.perf_counter() - began) / calls)
    return statistics.median(times[2:])


def _timing_chart(problem: Problem) -> Chart:
    horizons = (20, 80, 320, 1280, 5120)
    works: dict[str, Callable[[int], object]] = {
        "full recursion": lambda N: back_up_stages(game_of(problem), homogeneous(problem.Qf), N),
        "final six updates": lambda _: recurse_problem(problem, 6),
        "steady P, once": lambda _: RootFinder(problem).root(problem.penalty),
        "solve, which stops once settled": lambda N: recurse_problem(problem, N),
    }
    curves = [
        Curve(name, [_median_seconds(partial(work, N)) for N in horizons], horizons) for name, work in works.items()
    ]
    return Chart("Time for the coefficients", "horizon N", "seconds", curves, "log")
