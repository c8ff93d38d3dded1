"""How much one episode's statistics vary, from theory.

A short run misses the rare samples of a heavy-tailed law, and then understates its own errors. The samples are
known, so their fourth moments are too.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, covariance_root, diagonal
from ..problem import EmpiricalLaw
from ..simulation import LinearLoop
from ..solver import back_up_stages, uncontrolled
from ..stage_tables import by_stage, stretched

POINTS = 256  # that stand for a larger set of samples
LAGS = 8  # that are summed before their spacing is doubled
FLOATS = 4_000_000  # in one piece of work


def _tails(law: EmpiricalLaw, horizon: int) -> tuple[Array, Array]:
    """Weighted deviations from the mean that have the samples' tails: (., k, points) and (., 1, points)."""
    centered = law.points - law.mean[:, None]
    deviations, weights = map(np.array, zip(*map(_representatives, centered), strict=True))
    return by_stage(deviations.mT, horizon), by_stage(weights[:, None], horizon)


def _representatives(centered: Array) -> tuple[Array, Array]:
    """A systematic sample that favours the far points, and the weights that undo the favour."""
    if len(centered) <= POINTS:
        return centered, np.full(len(centered), 1 / len(centered))
    variances = (centered**2).mean(axis=0)
    distances = (centered**2 @ (1 / np.where(variances > 0, variances, np.inf))) ** 2
    order = np.argsort(distances)
    favor = distances[order] + (distances.mean() or 1)
    chosen = np.searchsorted(np.cumsum(favor), (np.arange(POINTS) + 0.5) / POINTS * favor.sum())
    return centered[order[chosen]], favor.mean() / favor[chosen] / POINTS


def product_variances(loop: LinearLoop, law: EmpiricalLaw, covariance: Array) -> Array:
    """The variance of each product d_i d_j of the state's deviations, (N + 1, n, n).

    It is a Gaussian's, plus the fourth cumulant of what each earlier sample has added to the state.
    """
    N = len(covariance) - 1
    variances = _gaussian_variances(covariance)
    # Row s of `responses` is the effect of stage s's sample, `lag` stages after it entered the state.
    responses, leap = stretched(loop.channel, N), stretched(loop.transition[..., :-1], N)
    roots = by_stage(np.array([covariance_root(cov).T for cov in law.cov]), N)
    deviations, weights = _tails(law, N)
    lag, spacing = 0, 1
    while lag < N:
        count = N - lag
        spread = responses @ roots[:count]
        added = spread @ spread.mT
        cumulants = (
            _fourth_moments(responses, deviations[:count], weights[:count]) - _gaussian_variances(added) - added**2
        )
        variances[lag + 1 :] += spacing * cumulants
        if (spacing * np.abs(diagonal(cumulants)) <= 0.01 * diagonal(variances[lag + 1 :])).all() and lag >= LAGS // 2:
            break
        responses = leap[lag + 1 : N - spacing + 1] @ responses[: max(count - spacing, 0)]
        lag += spacing
        if lag == 2 * LAGS * spacing:
            leap, spacing = leap[spacing:] @ leap[:-spacing], 2 * spacing
    return variances


def _gaussian_variances(cov: Array) -> Array:
    return diagonal(cov)[..., :, None] * diagonal(cov)[..., None, :] + cov**2


def _fourth_moments(responses: Array, deviations: Array, weights: Array) -> Array:
    """The mean of z_i^2 z_j^2, for z = response deviation."""
    count, n, _ = responses.shape
    moments = np.zeros((count, n, n))
    for points, their_weights in _in_pieces(deviations, weights, count * n):
        squares = (responses @ points) ** 2
        moments += squares * their_weights @ squares.mT
    return moments


def _in_pieces(deviations: Array, weights: Array, floats_per_point: int) -> Iterator[tuple[Array, Array]]:
    size = max(FLOATS // floats_per_point, 1)
    for first in range(0, deviations.shape[-1], size):
        yield deviations[..., first : first + size], weights[..., first : first + size]


def cost_variance(loop: LinearLoop, law: EmpiricalLaw, terminal: Array, mean: Array, covariance: Array) -> float:
    """The variance of an episode's cost: the sum of those of the surprises in its expected cost-to-go."""
    N, n = len(mean) - 1, mean.shape[1]
    cov = by_stage(law.cov, N)
    game = uncontrolled(loop.transition[..., :-1], loop.channel, loop.cost, cov, loop.noise, 0.0)
    game.drift[:, :n, n] = loop.transition[..., -1]
    game = game._replace(cost=loop.cost, mean=by_stage(law.mean, N).copy(), period=1)
    values = back_up_stages(game, terminal, N).values
    P, slopes = values[:, :n, :n], values[:, :n, :n] @ mean[..., None] + values[:, :n, n:]
    first = P[0] @ covariance[0]
    variance = 4 * (slopes[0].T @ covariance[0] @ slopes[0]).item() + 2 * np.vdot(first, first.T)
    G, F = stretched(loop.channel, N), stretched(loop.transition[..., :-1], N)
    hessians, couplings = G.mT @ P[1:] @ G, G.mT @ P[1:] @ F
    variance += 4 * (couplings @ covariance[:-1] @ couplings.mT * cov).sum()
    # The sensors' noise is Gaussian, and is added to a state whose covariance does not hold it yet.
    noise = stretched(loop.noise, N)
    exposed = noise.mT @ P[1:]
    variance += 4 * ((noise.mT @ slopes[1:]) ** 2).sum() + 4 * (exposed @ covariance[1:] * exposed).sum()
    variance -= 2 * ((exposed @ noise) ** 2).sum()
    linear, expected = G.mT @ slopes[1:], (hessians * cov).sum(axis=(1, 2))
    for e, weights in _in_pieces(*_tails(law, N), linear.size):
        surprises = (e * (2 * linear + hessians @ e)).sum(axis=1) - expected[:, None]
        variance += (weights[:, 0] * surprises**2).sum()
    return float(variance)
