"""How much one episode's statistics vary, from theory.

A short run misses the rare samples of a heavy-tailed law, and then understates its own errors. The samples are
known, so their fourth moments are too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, covariance_root, diagonal
from ..problem import at_stages
from ..simulation import LinearLoop
from ..solver import back_up_stages, stretched, uncontrolled

POINTS = 256  # that stand for a larger set of samples
LAGS = 8  # that are summed before their spacing is doubled
FLOATS = 4_000_000  # in one piece of work


@dataclass(frozen=True, eq=False)
class SampleLaw:
    """The samples at each stage, or at all: their moments, and weighted deviations that have their tails."""

    mean: Array  # (., k)
    cov: Array  # (., k, k)
    deviations: Array  # (., k, points)
    weights: Array  # (., 1, points)


def sample_law(sets: Array, horizon: int) -> SampleLaw:
    """From sets of samples for `at_stages`."""
    mean = sets.mean(axis=1)
    centered = sets - mean[:, None]
    cov = centered.mT @ centered / sets.shape[1]
    deviations, weights = map(np.array, zip(*map(_representatives, centered, cov), strict=True))
    stages = np.arange(horizon if len(sets) > 1 else 1)
    return SampleLaw(*(at_stages(each, stages) for each in (mean, cov, deviations.mT, weights[:, None])))


def _representatives(centered: Array, cov: Array) -> tuple[Array, Array]:
    """A systematic sample that favours the far points, and the weights that undo the favour."""
    if len(centered) <= POINTS:
        return centered, np.full(len(centered), 1 / len(centered))
    distances = (centered**2 @ (1 / np.where(cov.diagonal() > 0, cov.diagonal(), np.inf))) ** 2
    order = np.argsort(distances)
    favor = distances[order] + (distances.mean() or 1)
    chosen = np.searchsorted(np.cumsum(favor), (np.arange(POINTS) + 0.5) / POINTS * favor.sum())
    return centered[order[chosen]], favor.mean() / favor[chosen] / POINTS


def product_variances(loop: LinearLoop, law: SampleLaw, covariance: Array) -> Array:
    """The variance of each product d_i d_j of the state's deviations, (N + 1, n, n).

    It is a Gaussian's, plus the fourth cumulant of what each earlier sample has added to the state.
    """
    N = len(covariance) - 1
    variances = _gaussian_variances(covariance)
    # Row s of `responses` is the effect of stage s's sample, `lag` stages after it entered the state.
    responses, leap = stretched(loop.channel, N), stretched(loop.transition[..., :-1], N)
    roots, deviations, weights = (stretched(each, N) if len(each) > 1 else each for each in _tails(law))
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


def _tails(law: SampleLaw) -> tuple[Array, Array, Array]:
    return np.array([covariance_root(cov).T for cov in law.cov]), law.deviations, law.weights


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


def cost_variance(loop: LinearLoop, law: SampleLaw, terminal: Array, mean: Array, covariance: Array) -> float:
    """The variance of an episode's cost: the sum of those of the surprises in its expected cost-to-go."""
    N, n = len(mean) - 1, mean.shape[1]
    game = uncontrolled(loop.transition[..., :-1], loop.channel, loop.cost, law.cov, loop.noise, 0.0, 1)
    game.drift[:, :n, n] = loop.transition[..., -1]
    game = game._replace(cost=loop.cost, mean=law.mean)
    values = back_up_stages(game, terminal, N).values
    P, slopes = values[:, :n, :n], values[:, :n, :n] @ mean[..., None] + values[:, :n, n:]
    first = P[0] @ covariance[0]
    variance = 4 * (slopes[0].T @ covariance[0] @ slopes[0]).item() + 2 * np.vdot(first, first.T)
    G, F = stretched(loop.channel, N), stretched(loop.transition[..., :-1], N)
    curvatures, couplings = G.mT @ P[1:] @ G, G.mT @ P[1:] @ F
    variance += 4 * (couplings @ covariance[:-1] @ couplings.mT * law.cov).sum()
    # The sensors' noise is Gaussian, and is added to a state whose covariance does not hold it yet.
    noise = stretched(loop.noise, N)
    exposed = noise.mT @ P[1:]
    variance += 4 * ((noise.mT @ slopes[1:]) ** 2).sum() + 4 * (exposed @ covariance[1:] * exposed).sum()
    variance -= 2 * ((exposed @ noise) ** 2).sum()
    linear, expected = G.mT @ slopes[1:], (curvatures * law.cov).sum(axis=(1, 2))
    for e, weights in _in_pieces(law.deviations, law.weights, linear.size):
        surprises = (e * (2 * linear + curvatures @ e)).sum(axis=1) - expected[:, None]
        variance += (weights[:, 0] * surprises**2).sum()
    return float(variance)
