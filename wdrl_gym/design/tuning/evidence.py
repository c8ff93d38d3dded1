"""What a backtest shows of a controller and of one against another, and where the log makes that doubtful."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from ...intervals import Interval, mean_interval
from ...problem import Problem, autocorrelation, breaches, persistence
from ..backtests import Trace
from .candidates import Candidate

TAIL = 0.1


@dataclass(frozen=True, eq=False)
class Costs:
    """A controller's plain cost over some windows: the mean, and the mean of the worst tenth.

    Attributes:
        penalty, memory, R_factor: its design. The penalty is None for a PI, and for a controller of the user's.
        bias, rms_error: of each state, from its set point.
        time_at_limit: for each control, the share of the stages.
        time_beyond_limits, largest_breach: for each state, the share of the stages beyond its limits, and how far.
    """

    penalty: float | None
    mean: float
    tail: float
    windows: Array = field(repr=False)
    memory: int
    R_factor: float
    bias: Array
    rms_error: Array
    time_at_limit: Array
    time_beyond_limits: Array
    largest_breach: Array


@dataclass(frozen=True)
class Change:
    """One controller's cost minus another's, by the tuning's criterion, with its 95% interval over paired windows."""

    mean: float
    interval: Interval


@dataclass(frozen=True, eq=False)
class Rival:
    """A controller on the held-out part. A negative change favours it."""

    costs: Costs
    against_lqg: Change
    against_chosen: Change


def costs_of(trace: Trace, problem: Problem, candidate: Candidate | None) -> Costs:
    """The figures of a run."""
    errors, controls = trace.states - trace.set_points, trace.controls
    slack = 1e-8 * np.abs(controls).max(axis=0)  # A plan meets its limit only to the solver's tolerance.
    at_limit = (controls <= problem.control_min + slack) | (controls >= problem.control_max - slack)
    holds, beyond = np.isfinite(trace.costs).all(), breaches(problem, trace.states)
    return Costs(
        penalty=candidate.problem.penalty if candidate else None,
        mean=float(trace.costs.mean()),
        tail=float(_tail(trace.costs)),
        windows=trace.costs,
        memory=candidate.memory if candidate else 0,
        R_factor=candidate.R_factor if candidate else 1.0,
        bias=errors.mean(axis=0) if holds else np.full(problem.n_states, np.inf),
        rms_error=np.sqrt((errors**2).mean(axis=0)) if holds else np.full(problem.n_states, np.inf),
        time_at_limit=at_limit.mean(axis=0),
        time_beyond_limits=(beyond > 0).mean(axis=0),
        largest_breach=beyond.max(axis=0),
    )


def change(ours: Costs, theirs: Costs, criterion: str = "mean") -> Change:
    """The interval allows for windows that depend on their neighbours. A controller that diverges loses for certain."""
    if math.isinf(ours.mean) or math.isinf(theirs.mean):
        certain = math.inf if math.isinf(ours.mean) else -math.inf
        return Change(certain, (certain, certain))
    if criterion == "tail":
        return Change(ours.tail - theirs.tail, tail_interval(ours.windows, theirs.windows, 0))
    differences = ours.windows - theirs.windows
    return Change(float(differences.mean()), mean_interval(differences, lags=round(math.sqrt(len(differences)))))


def _tail(costs: Array) -> Array:
    """The mean of the worst tenth, along the last axis."""
    worst: Array = np.sort(costs)[..., -math.ceil(TAIL * costs.shape[-1]) :].mean(axis=-1)
    return worst


def tail_interval(ours: Array, theirs: Array, seed: int) -> Interval:
    """A paired bootstrap of the difference in tail cost, in runs of windows to keep their dependence."""
    count, rng = len(theirs), np.random.default_rng(seed)
    run = round(count ** (1 / 3))
    picks = (
        (rng.integers(count, size=(-(-count // run), 1)) + np.arange(run)).ravel()[:count] % count for _ in range(1000)
    )
    low, high = np.quantile([_tail(ours[pick]) - _tail(theirs[pick]) for pick in picks], [0.025, 0.975])
    return float(low), float(high)


def _inflation(values: Array) -> float:
    """How much positive autocorrelation, taken as first-order, raises the variance of the mean."""
    rho = max(autocorrelation(values), 0)
    return min((1 + rho) / (1 - rho), len(values))


def series_warnings(parts: Sequence[Array], names: Sequence[str], has_memory: bool) -> list[str]:
    """Warnings on each column of a series that is split into a design part and later parts."""
    notes = []
    if len(parts[0]) < 30 * len(names):
        notes.append(f"Too little data: {len(parts[0])} design rows give only a rough mean and covariance.")
    for i, name in enumerate(names):
        columns = early, *later = [part[:, i] for part in parts]
        within = np.concatenate([column - column.mean() for column in columns])
        (rho,), spread = persistence(within[:, None]), float(within.std())
        if rho and not has_memory:
            notes.append(
                f"{name} is autocorrelated ({rho:.2f} from one row to the next), but the design treats rows as "
                "independent. --memory auto models that, which may help more than robustness does."
            )
        for column, part in zip(later, ("middle", "last"), strict=True):
            shift = column.mean() - early.mean()
            error = spread * np.sqrt(_inflation(within) * (1 / len(early) + 1 / len(column)))
            small, large = sorted((early.std(), column.std()))
            if abs(shift) > max(3 * error, 0.2 * spread) or (large > 2 * small and min(len(early), len(column)) >= 20):
                notes.append(
                    f"{name} drifts: from the first part to the {part}, its mean goes from {early.mean():.4g} to "
                    f"{column.mean():.4g} and its deviation from {early.std():.4g} to {column.std():.4g}. "
                    "The result may not carry over to the future."
                )
                break
    return notes
