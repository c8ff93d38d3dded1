"""A problem and an adversary, solved and laid out for the step. All the environments share one of these."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Array, covariance_root
from ..errors import InputError
from ..problem import Problem
from ..solver import LoopMoments, MeanAndDeviation, Recursion, aligned, best_response, close_loop, optimum, propagate
from .adversaries import Adversary, BestResponse, Replay, Sampler, Shifted
from .kernels.step import StepModel

SIGMAS = 6
DIVERGENCE = 1e4


class Scenario:
    """Solves the problem that this adversary poses.

    Attributes:
        problem: the one that is played. Where nobody pays for moves, its penalty is infinite.
        best: its optimum, from which regret is measured and an early end is charged.
        has_regret: whether `best` is optimal against this adversary.
    """

    def __init__(self, problem: Problem, adversary: Adversary = "worst-case", best: Recursion | None = None) -> None:
        name = adversary if isinstance(adversary, str) else None
        if isinstance(adversary, Shifted):
            problem = problem.replace(samples=adversary.samples(problem), penalty=math.inf)
        elif name == "nominal" or isinstance(adversary, Replay | Sampler):
            problem = problem.replace(penalty=math.inf)
        elif name != "worst-case" and not isinstance(adversary, BestResponse):
            raise InputError(
                'adversary must be "worst-case", "nominal", or a BestResponse, Shifted, Replay or Sampler, '
                f"got {adversary!r:.60}."
            )
        self.problem = problem
        self.best = best or optimum(problem)
        self.has_regret = isinstance(adversary, str | Shifted)
        self.windows = adversary.windows(problem) if isinstance(adversary, Replay) else None
        self.window_count = 0 if self.windows is None else len(self.windows)
        self.sampler = adversary.function if isinstance(adversary, Sampler) else None
        responder = best_response(problem, adversary.policy) if isinstance(adversary, BestResponse) else self.best
        self._responses = responder.responses

    @cached_property
    def optimal_moments(self) -> LoopMoments:
        """The optimal loop's moments."""
        return propagate(self.problem, close_loop(self.problem, self.best.gains, self.best.responses))

    @cached_property
    def model(self) -> StepModel:
        """The step's matrices, with the box at which an episode counts as diverged."""
        limit = DIVERGENCE * bounds(self.optimal_moments.state).max()
        return self.unbounded_model._replace(box=np.full(self.problem.n_states, limit))

    @cached_property
    def unbounded_model(self) -> StepModel:
        """The step's matrices, for episodes that always reach the horizon."""
        return _model(self.problem, self.best, self._responses)


def bounds(band: MeanAndDeviation) -> Array:
    """Each component's |mean| + 6 sigma, rounded up to two digits. One that never moves gets the largest."""
    reach = band.reach(SIGMAS)
    reach = np.where(reach > 1e-12 * reach.max(), reach, reach.max() or 1.0)
    unit = 10 ** (np.floor(np.log10(reach)) - 1)
    rounded: Array = np.ceil(reach / unit) * unit
    return rounded


def _model(problem: Problem, best: Recursion, responses: Array) -> StepModel:
    n, m, k = problem.n_states, problem.n_controls, problem.n_disturbances
    # Against a recorded series or a foreign best response the regret rows are unused, but harmless.
    gains, curvatures, responses, mean, cov = aligned(
        best.gains,
        best.curvatures,
        responses,
        problem.sample_mean.reshape(-1, k, 1),
        problem.sample_cov.reshape(-1, k, k),
    )
    slope, offset = responses[..., :n], responses[..., n:]
    spread = slope @ problem.Xi
    eye_m, eye_k = (np.broadcast_to(np.eye(size), (len(gains), size, size)) for size in (m, k))
    move = np.concatenate([spread @ mean + offset, slope @ problem.A, slope @ problem.B], axis=-1)
    error = np.linalg.cholesky(curvatures).mT @ np.concatenate([-np.roll(gains, 1, axis=-1), eye_m], axis=-1)
    return StepModel(
        plant=np.hstack([problem.A, problem.B, problem.Xi]),
        Q=problem.Q.copy(),
        R=problem.R.copy(),
        decision=np.ascontiguousarray(np.concatenate([move, error], axis=1)),
        blend=np.ascontiguousarray(np.concatenate([-spread @ mean, eye_k + spread, eye_k], axis=-1)),
        scatter=np.maximum(((spread @ cov) * spread).sum(axis=(1, 2)), 0),
        samples=problem.samples.reshape(-1, *problem.samples.shape[-2:]).copy(),
        initial=np.vstack([covariance_root(problem.initial_cov), problem.initial_mean]),
        box=np.full(n, np.inf),
        values=best.values.copy(),
        offsets=best.offsets.copy(),
        surcharge=0.0,
        price=0.0 if math.isinf(problem.penalty) else problem.penalty,
        horizon=problem.horizon,
    )
