"""A problem and an adversary, solved and laid out for the step. All the environments share one of these."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Array, covariance_root
from ..errors import InputError
from ..problem import Problem
from ..solver import LoopMoments, MeanAndDeviation, Recursion, balanced_frame, best_response, game_of, optimum, outline
from .adversaries import Adversary, BestResponse, Randomized, Replay, Sampler, Shifted
from .feeds import AttackerFeed, Feed, RandomizedFeed, ReplayFeed, SamplerFeed
from .kernels.records import StepModel
from .step_matrices import Signals, Source, packed, signals

SIGMAS = 6
DIVERGENCE = 1e4


class Scenario:
    """Solves the problem that this adversary poses.

    `best`, the adversary's recursion `responder`, and the `box` of divergence are computed unless given.

    Attributes:
        problem: the one that is played. Where nobody pays for moves, its penalty is infinite.
        best: its optimum, from which regret is measured and an early end is charged.
        has_regret: whether `best` is optimal against this adversary.
    """

    def __init__(
        self,
        problem: Problem,
        adversary: Adversary = "worst-case",
        best: Recursion | None = None,
        *,
        responder: Recursion | None = None,
        box: Array | None = None,
    ) -> None:
        name = adversary if isinstance(adversary, str) else None
        if isinstance(adversary, Shifted):
            problem = problem.replace(samples=adversary.samples(problem), penalty=math.inf)
        elif name == "nominal" or isinstance(adversary, Replay | Sampler | Randomized):
            problem = problem.replace(penalty=math.inf)
        elif hasattr(adversary, "predict") or callable(adversary):
            if math.isinf(problem.penalty):
                raise InputError("The game needs a finite penalty: at inf the adversary cannot move. Set one.")
        elif name != "worst-case" and not isinstance(adversary, BestResponse):
            raise InputError(
                'adversary must be "worst-case", "nominal", a BestResponse, Shifted, Randomized, Replay or Sampler, '
                f"or a policy for AttackEnv, got {adversary!r:.60}."
            )
        self.adversary = adversary
        self.problem = problem
        self.best = best or optimum(problem)
        self.has_regret = isinstance(adversary, str | Shifted)
        self.windows = adversary.windows(problem) if isinstance(adversary, Replay) else None
        self.window_count = 0 if self.windows is None else len(self.windows)
        if responder is None and isinstance(adversary, BestResponse):
            responder = best_response(problem, adversary.policy)
        if responder is not None:
            self.best = self.best.tabulated
        self._responder = responder
        self._box = box
        self._models: dict[object, StepModel] = {}

    @cached_property
    def optimal_moments(self) -> LoopMoments:
        """The optimal loop's moments."""
        return outline(self.problem, self.best)

    @cached_property
    def state_box(self) -> Array:
        """The bounds of the optimal loop's state."""
        return bounds(self.optimal_moments.state, balanced_frame(game_of(self.problem)).T.diagonal()[:-1])

    @cached_property
    def control_box(self) -> Array:
        """The bounds of its control."""
        return bounds(self.optimal_moments.control, np.sqrt(self.problem.R.diagonal()))

    @cached_property
    def disturbance_box(self) -> Array:
        """The bounds of its disturbance."""
        return bounds(self.optimal_moments.disturbance, np.ones(self.problem.n_disturbances))

    @property
    def divergence_box(self) -> Array:
        """Where a state has diverged. A state in far smaller units than the others has a limit of its own."""
        box: Array = DIVERGENCE * np.minimum(self.state_box.max(), DIVERGENCE * self.state_box)
        return box

    @property
    def price(self) -> float:
        """What the adversary pays for a unit of transport."""
        return 0.0 if math.isinf(self.problem.penalty) else self.problem.penalty

    @property
    def source(self) -> Source:
        """How the disturbance enters the step."""
        if isinstance(self.adversary, str | Shifted | BestResponse):
            return "answer"
        if isinstance(self.adversary, Randomized) and self.adversary.plant:
            return "perturbed"
        return "free" if isinstance(self.adversary, Replay | Sampler | Randomized) else "paid"

    def feed(self, count: int) -> Feed | None:
        """What gives the disturbances to a batch of episodes, unless the step computes them."""
        if self.windows is not None:
            return ReplayFeed(self.windows)
        if isinstance(self.adversary, Sampler):
            return SamplerFeed(self.adversary, self.problem, count)
        if isinstance(self.adversary, Randomized):
            return RandomizedFeed(self.adversary, self.problem, count)
        return AttackerFeed(self.adversary, self.problem, count) if self.source == "paid" else None

    def signals(self, source: Source | None = None) -> Signals:
        """One stage, with the disturbance from this scenario's adversary or from another source."""
        best = self.best.tabulated
        return signals(self.problem, best, (self._responder or best).responses, source or self.source)

    def model(self, source: Source | None = None, without: tuple[str, ...] = ("next_state_cost",)) -> StepModel:
        """What the compiled step takes. An episode that diverges is charged the optimal cost-to-go."""
        if (source, without) not in self._models:
            problem = self.problem
            # With early stages this is only a first page; see `Pager`.
            step = signals(problem, self.best, (self._responder or self.best).responses, source or self.source)
            sizes, matrices = packed(step, without)
            samples = sample_sets(problem)
            stages = range(problem.horizon - len(matrices) + 1, problem.horizon + 1)
            self._models[source, without] = StepModel(
                sizes=sizes,
                matrices=matrices,
                charges=self.best.forms(np.array(stages)),
                charge_per_stage=float(self.best.values[0, -1, -1]),
                samples=samples.reshape(-1, problem.n_disturbances),
                sample_sets=len(samples),
                sample_count=samples.shape[1],
                initial=initial_law(problem),
                box=self.divergence_box if self._box is None else self._box,
                largest=1e138 / max(matrices.max(), -matrices.min(), 1) / max(math.sqrt(self.price), 1),
                price=self.price,
                horizon=problem.horizon,
                charges_early=True,
            )
        return self._models[source, without]


def bounds(band: MeanAndDeviation, weights: Array) -> Array:
    """Each component's |mean| + 6 sigma, rounded up to two digits. One that never moves gets the largest.

    Times their `weights`, the components are in comparable units.
    """
    reach = band.reach(SIGMAS)
    moves = reach * weights > 1e-12 * (reach * weights).max()
    reach = np.where(moves, reach, reach[moves].max(initial=0) or 1.0)
    unit = 10 ** (np.floor(np.log10(reach)) - 1)
    rounded: Array = np.ceil(reach / unit) * unit
    return rounded


def sample_sets(problem: Problem) -> Array:
    """The samples as (1 or N, M, k). The copy is writable, so that one compilation serves all."""
    return problem.samples.reshape(-1, *problem.samples.shape[-2:]).copy()


def initial_law(problem: Problem) -> Array:
    """A root of the first state's covariance, above its mean."""
    return np.vstack([covariance_root(problem.initial_cov), problem.initial_mean])
