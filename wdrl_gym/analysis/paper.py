"""Every figure that the paper prints, beside ours.

The paper is Wu and Ji, "Mean-Covariance Turnpikes in Wasserstein Distributionally Robust Linear-Quadratic
Control". Its figures are typed here as printed, and a figure matches if ours rounds to it.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, psd_root
from ..problem import near_threshold, six_state, two_state
from ..solver import centered_policy, check_assumptions, cost_gap, critical_penalty, matrix_W, moments, solve
from .sensitivity import hybrid_gaps, penalty_sweep
from .turnpikes import turnpike

PENALTIES = (0.1, 0.12, 0.16, 0.2, 0.22, 0.23, 0.24, 0.25, 0.27, 0.3, 0.4, 0.5, 1, 2, 4, 8)
TOLERANCE = 1e-4
TABLE_I = (
    "0.513458 -0.078240  0.492343 0.046794  0.392894 0.127137  0.241760 0.141259  0.079436 0.085377  "
    "-0.050583 -0.025536  -0.113458 -0.161760  -0.092343 -0.286794  0.007106 -0.367137  0.158240 -0.381259  "
    "0.320564 -0.325377  0.450583 -0.214464"
)


@dataclass(frozen=True)
class Claim:
    """One thing that the paper prints or states."""

    subject: str
    paper: str
    ours: str
    verdict: Literal["match", "MISMATCH", "not comparable"]


def _stated(subject: str, paper: str, ours: str, holds: object) -> Claim:
    return Claim(subject, paper, ours, "match" if holds else "MISMATCH")


def _printed(subject: str, paper: str, ours: ArrayLike) -> Claim:
    digits, values = len(paper.split()[0].partition(".")[2]), np.ravel(ours)
    error = np.abs(values - np.array(paper.split(), dtype=float)).max()
    return _stated(subject, paper, " ".join(f"{v:.{digits + 2}f}" for v in values), error <= 0.5 * 10.0**-digits)


def check_paper() -> list[Claim]:
    """Recompute each of the paper's numerical claims."""
    return [*_static_claims(), *_turnpike_claims(), *_penalty_claims(), *_six_state_claims()]


def table_one() -> list[Claim]:
    """The twelve support points of Table I."""
    points = zip(TABLE_I.split("  "), two_state().samples, strict=True)
    return [_printed(f"Table I, point {i}", printed, ours) for i, (printed, ours) in enumerate(points, 1)]


def _static_claims() -> list[Claim]:
    p = two_state()
    steady, W, I = turnpike(p).steady, matrix_W(p), np.eye(2)
    static = np.block([[I - p.A, W], [-p.Q, I - p.A.T]])
    cross = p.sample_mean + np.sqrt(2) * np.vstack([I, -I]) @ psd_root(p.sample_cov)
    ours, other = moments(p), moments(p.replace(samples=cross))
    change = max(np.abs(ours.mean - other.mean).max(), np.abs(ours.covariance - other.covariance).max())
    return [
        _printed("Eigenvalues of W", "1.219375 1.219375", np.linalg.eigvalsh(W)),
        _printed("Penalty margin", "3.8028", steady.penalty_margin),
        _printed("Spectral radius of A_c", "0.3735", steady.spectral_radius),
        _printed("Least singular value of the static game", "0.7107", np.linalg.svd(static)[1][-1]),
        _printed("Static mean state", "-0.0028 -0.0134", steady.mean_state),
        _printed("Static adjoint", "0.0560 -0.0336", steady.mean_adjoint),
        _printed("Static control", "-0.0700 0.0420", steady.mean_control),
        _printed("Static mean disturbance", "0.2049 -0.1229", steady.mean_disturbance),
        _stated("Another support with the same moments", "agrees to rounding", f"within {change:.0e}", change < 1e-13),
    ]


def _turnpike_claims() -> list[Claim]:
    p = two_state()
    errors, optimum = turnpike(p), solve(p).cost
    e11, e12 = errors.interior_error(11), errors.interior_error(12)
    gaps, centered = np.array(hybrid_gaps(p, 6)) / optimum, cost_gap(p, centered_policy(p)) / optimum
    envelope = errors.envelope(errors.total)
    counts = [turnpike(p.replace(horizon=N)).off_turnpike(TOLERANCE) for N in (40, 80, 160, 320)]
    fitted = (
        f"L = {envelope.least_layer(TOLERANCE)}, from {envelope.initial + envelope.terminal:.2f} x "
        f"{envelope.rate:.3f}^L. The paper does not give its envelope's constants."
    )
    return [
        _stated("Interior error", "E(80, 12) <= 1e-4 < E(80, 11)", f"{e12:.3e}, {e11:.3e}", e12 <= TOLERANCE < e11),
        Claim("Layer from the fitted envelope", "L = 16", fitted, "not comparable"),
        _stated("Off-turnpike stages, N = 40 to 320", "do not grow with N", str(counts), len(set(counts)) == 1),
        _stated(
            "Relative gap, q = 6", "below 1e-8", f"{gaps[6]:.3e} ({gaps[5]:.3e} at q = 5)", gaps[6] < 1e-8 < gaps[5]
        ),
        _stated("Relative gap of the design for d = 0", "larger", f"{centered:.4f}", centered > gaps.max()),
    ]


def _penalty_claims() -> list[Claim]:
    p = two_state()
    points = penalty_sweep(p, PENALTIES)
    refuted = [f"{point.penalty:g}" for point in points if point.W_margin >= 0 and not point.admissible]
    usual, near = turnpike(p), turnpike(near_threshold())
    traces = [float(np.trace(each.steady.covariance)) for each in (usual, near)]
    errors = [each.interior_error(5) for each in (usual, near)]
    return [
        _printed("Penalty threshold", "0.2330", critical_penalty(p, stationary=True)),
        _stated("W semidefinite, yet inadmissible", "occurs", f"at {', '.join(refuted)}", refuted),
        _stated(
            "tr(X^e) from 4 to 0.2446", "rises sharply", "{:.4f} to {:.4f}".format(*traces), traces[1] > 10 * traces[0]
        ),
        _stated("E(80, 5) from 4 to 0.2446", "is larger", "{:.4f} to {:.4f}".format(*errors), errors[1] > errors[0]),
    ]


def _six_state_claims() -> list[Claim]:
    p = six_state()
    spread: Array = np.linalg.eigvalsh(p.sample_cov)
    holding = [each.holds for each in check_assumptions(p)]
    return [
        _printed("Six states: ranks of B and W", "3 3", [np.linalg.matrix_rank(M) for M in (p.B, matrix_W(p))]),
        _printed("Six states: spectral radius", "0.92", turnpike(p).steady.spectral_radius),
        _printed("Six states: condition of Sigma", "80", spread[-1] / spread[0]),
        _stated("Six states: the assumptions", "hold", f"{sum(holding)} of {len(holding)} hold", all(holding)),
    ]
