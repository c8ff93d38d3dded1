"""The steady state against the penalty, and the hybrid gap against q."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import diagonal, least_eigenvalue
from ..errors import NoSteadyStateError, PenaltyError
from ..problem import Problem, checked, checks
from ..solver import find_steady_state, gap_from, hybrid_of, matrix_W, optimum, steady_state, turnpike_of


@dataclass(frozen=True)
class PenaltyPoint:
    """One penalty. The last two are None where it is inadmissible.

    Attributes:
        W_margin: the least eigenvalue of W.
        penalty_margin: that of penalty * I - Xi' P Xi.
        covariance_trace: tr(X^e), on average over a period.
    """

    penalty: float
    admissible: bool
    W_margin: float
    penalty_margin: float | None
    covariance_trace: float | None


def penalty_sweep(problem: Problem, penalties: Iterable[float]) -> list[PenaltyPoint]:
    """The margins and the reference covariance at each penalty."""
    points = []
    for penalty in penalties:
        trial = checked(problem).replace(penalty=penalty)
        margin: float | None
        trace: float | None
        try:
            steady = steady_state(trial)
            margin, trace = steady.penalty_margin, float(diagonal(steady.covariance).sum(axis=-1).mean())
        except (PenaltyError, NoSteadyStateError):
            find_steady_state(trial.replace(penalty=np.inf))  # It raises unless the penalty is to blame.
            margin = trace = None
        authority = least_eigenvalue(matrix_W(trial))
        points.append(PenaltyPoint(trial.penalty, margin is not None, authority, margin, trace))
    return points


def hybrid_gaps(problem: Problem, max_q: int = 12) -> list[float]:
    """The absolute `cost_gap` of the hybrid policy for q = 0, 1, ... up to `max_q` or the horizon."""
    steady, best = turnpike_of(problem), optimum(problem)
    counts = range(min(checks.whole("max_q", max_q, 0), problem.horizon) + 1)
    return [gap_from(best, problem, hybrid_of(problem, steady, best.full_state, q)) for q in counts]
