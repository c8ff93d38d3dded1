"""A problem and an adversary, solved and laid out for the step. All the environments share one of these."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, covariance_root
from ..errors import InputError, LimitError
from ..problem.model import Problem
from ..solver.costs import best_response
from ..solver.finite import optimum
from ..solver.forward import Band, Track, propagate
from ..solver.loop import close_loop
from ..solver.recursion import Recursion
from ..solver.stages import aligned
from .adversaries import Adversary, BestResponse, Replay, Sampler, Shifted
from .kernels.step import Model

SIGMAS = 6
DIVERGENCE = 1e4


class Arena:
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
    def track(self) -> Track:
        """The optimal loop's moments."""
        return propagate(self.problem, close_loop(self.problem, self.best.gains, self.best.responses))

    @cached_property
    def model(self) -> Model:
        """The step's matrices, with the box at which an episode counts as diverged."""
        limit = DIVERGENCE * bounds(self.track.state).max()
        return self.unboxed_model._replace(box=np.full(self.problem.n_states, limit))

    @cached_property
    def unboxed_model(self) -> Model:
        """The step's matrices, for episodes that always reach the horizon."""
        return _model(self.problem, self.best, self._responses)

    def observation_space(self, extra: int = 0) -> Any:
        """The state, the share of the horizon that remains, and `extra` further numbers."""
        low = np.full(self.problem.n_states + 1 + extra, -np.inf)
        high = -low
        low[self.problem.n_states], high[self.problem.n_states] = 0, 1
        return Box(low, high, dtype=np.float64)


def bounds(band: Band) -> Array:
    """Each component's |mean| + 6 sigma, rounded up to two digits. One that never moves gets the largest."""
    reach = band.reach(SIGMAS)
    reach = np.where(reach > 1e-12 * reach.max(), reach, reach.max() or 1.0)
    unit = 10 ** (np.floor(np.log10(reach)) - 1)
    rounded: Array = np.ceil(reach / unit) * unit
    return rounded


def box_of(band: Band) -> Box:
    """The action space that covers a band. It guides exploration, and nothing is clipped to it."""
    high, single = bounds(band), np.finfo(np.float32)
    if not float(single.tiny) < high.min() <= high.max() < float(single.max):
        raise LimitError(f"Actions of size {high.max():.3g} do not fit a float32 space. Change their units.")
    return Box(-high.astype(np.float32), high.astype(np.float32))


def _model(problem: Problem, best: Recursion, responses: Array) -> Model:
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
    return Model(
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
