"""The paper's recursion in 60-digit arithmetic: the truth for plants that double precision finds hard."""

import mpmath
import numpy as np


def recursion(p, stages, penalty=None):
    """P and K after so many stages from Qf, or None if the adversary is unbounded on the way."""
    with mpmath.workdps(60):
        A, B, Xi, Q, R, P = (mpmath.matrix(each.tolist()) for each in (p.A, p.B, p.Xi, p.Q, p.R, p.Qf))
        gamma = 1 / mpmath.mpf(penalty or p.penalty)
        for _ in range(stages):
            margin = mpmath.eye(p.n_disturbances) - gamma * Xi.T * P * Xi
            if min(mpmath.eigsy(margin, eigvals_only=True)) <= 0:
                return None
            P += gamma * (P * Xi) * margin**-1 * (Xi.T * P)
            K = -((R + B.T * P * B) ** -1) * (B.T * P * A)
            P = Q + A.T * (P * (A + B * K))
            P = (P + P.T) / 2
        return np.array(P.tolist(), float), np.array(K.tolist(), float)
