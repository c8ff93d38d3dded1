"""The paper's assumptions, checked one by one. They are sufficient for its theorems, and not necessary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, covariance_root, least_eigenvalue
from ...errors import InputError, LimitError
from ...problem import EXTENSION_KEYS, Problem, checked, decoupled, has_singular_R, undelayed
from ..core.breakdowns import Unbounded
from ..core.observability import balanced
from ..finite.recursion import recurse_problem
from ..steady.riccati import TOLERANCE, is_below, matrix_W
from ..steady.stabilizing_root import SLOW
from ..steady.steady_state import find_steady_state

CHECKED_INSTEAD = "The turnpike theorems are not proved for this plant; the steady state is checked numerically."


@dataclass(frozen=True)
class Assumption:
    """One assumption. `margin` is the figure that `measure` describes, or None where that does not exist."""

    statement: str
    holds: bool
    margin: float | None
    measure: str
    otherwise: str


def _rank_margin(A: Array, weight: Array, modes: Any) -> float | None:
    """The Hautus test, in balanced units: the least singular value of [A - mode I; weight^1/2]."""
    if not len(modes):
        return None
    A, weight, _ = balanced(A, weight)
    root = covariance_root(weight)
    A_size, root_size = (np.abs(block).max() or 1 for block in (A, root))
    pencils = (np.vstack([(A - z * np.eye(len(A))) / A_size, root / root_size]) for z in modes)
    return float(min(np.linalg.svd(pencil, compute_uv=False)[-1] for pencil in pencils))


def _beyond_the_paper(problem: Problem) -> list[Assumption]:
    """What the paper takes for granted, where this problem differs."""
    found = []
    if problem.S.any():
        otherwise = "The theorems hold with u + R^-1 S'x as the control. Below, A and Q are those of that change."
        found.append(("the cost has no cross term S", otherwise))
    if problem.input_delay:
        otherwise = "The theorems hold with the delayed controls as further states. Below, A and Q include those."
        found.append(("a control acts at once", otherwise))
    if has_singular_R(problem):
        found.append(
            ("R is definite", f"W does not exist, so the other assumptions have no meaning. {CHECKED_INSTEAD}")
        )
    return [Assumption(statement, False, None, "none", otherwise) for statement, otherwise in found]


def check_assumptions(problem: Problem) -> list[Assumption]:
    """Whether each assumption of the paper holds, by what margin, and what follows if it does not."""
    beyond, problem = _beyond_the_paper(checked(problem)), undelayed(problem)
    if has_singular_R(problem):
        return beyond
    (A, Q, _), W = decoupled(problem), matrix_W(problem)
    modes = np.linalg.eigvals(A)
    modes = modes[modes.imag >= 0]
    authority = matrix_W(problem.replace(penalty=np.inf))
    semidefinite = is_below(authority - W, authority)
    reach = _rank_margin(A.T, W, modes[np.abs(modes) >= 1 - TOLERANCE]) if semidefinite else None
    sight = _rank_margin(A, Q, modes) or 0.0
    try:
        image = recurse_problem(problem, 1).value(0).P
        rises, rise = is_below(problem.Qf, image), least_eigenvalue(image - problem.Qf)
    except (Unbounded, LimitError):
        rises, rise = False, None
    try:
        # The steady P does not depend on the samples.
        plain = dict.fromkeys(EXTENSION_KEYS) | {"S": problem.S, "samples": np.zeros((1, problem.n_disturbances))}
        steady = find_steady_state(problem.replace(**plain))
        margin = steady.penalty_margin
    except InputError:
        margin = None
    moments = (problem.sample_mean, problem.sample_cov)
    return [
        *beyond,
        Assumption(
            "1: the samples' mean and covariance are the same at every stage",
            problem.stationary,
            0.0 if problem.stationary else -max(float(np.ptp(m, axis=0).max()) for m in moments),
            "minus their largest change",
            "The turnpike and the hybrid policy follow the moving data. A steady state needs a period.",
        ),
        Assumption(
            "2: W = B R^-1 B' - Xi Xi' / penalty is semidefinite",
            semidefinite,
            least_eigenvalue(W),
            "least eigenvalue",
            f"The finite-horizon solution is still exact. {CHECKED_INSTEAD}",
        ),
        Assumption(
            "2: (A, W^1/2) is stabilisable",
            semidefinite and (reach is None or reach > SLOW),
            reach,
            "Hautus test on the unstable modes",
            f"A steady state may not exist. {CHECKED_INSTEAD}",
        ),
        Assumption(
            "2: (A, Q^1/2) is observable",
            sight > SLOW,
            sight,
            "Hautus test on all modes",
            "Harmless if the unseen modes are stable. If not, the static reference may not be unique, or the "
            "steady state may not be the recursion's limit; steady_state says which.",
        ),
        Assumption(
            "3: Qf <= R(Qf), one Riccati step from Qf",
            rises,
            rise,
            "least eigenvalue of the difference",
            "The steady margin does not vouch for each stage, so solve checks each one.",
        ),
        Assumption(
            "3: penalty I - Xi' P Xi is definite at the steady P",
            margin is not None,
            margin,
            "least eigenvalue",
            "There is no steady state. Only horizons whose critical penalty is lower can be solved.",
        ),
    ]
