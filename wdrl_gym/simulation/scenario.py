"""A problem and an adversary, solved and laid out for the step. All the environments share one of these."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Array, covariance_root
from ..errors import InputError
from ..problem import Problem, has_limits, is_off_center, sample_sets, sensors_of
from ..solver import (
    LinearPolicy,
    LoopMoments,
    MeanAndDeviation,
    Recursion,
    System,
    attached,
    balanced_frame,
    best_response,
    fitting,
    full_state_optimum,
    game_of,
    optimum,
    outline,
    sensed_system,
)
from .adversaries import Adversary, BestResponse, Randomized, Replay, Sampler, Shifted
from .feeds import AttackerFeed, Feed, RandomizedFeed, ReplayFeed, SamplerFeed
from .kernels.records import StepModel
from .regions import SIGMAS, Region, rounded_region, within_limits
from .step_matrices import Signals, Source, packed, plant_embedding, signals

DIVERGENCE = 1e4


class Scenario:
    """Solves the problem that this adversary poses.

    `best`, the adversary's recursion `responder`, and the `bounds` of divergence are computed unless given.
    A linear `policy` gets its memory among the states, and its `gains` on those.

    Attributes:
        problem: the one that is played. Where nobody pays for moves, its penalty is infinite.
        best: its optimum, from which regret is measured and an early end is charged. With sensors,
            against disturbances that have no optimum, it is the full state's.
        system: what is stepped.
        has_regret: whether `best` is optimal against this adversary.
    """

    def __init__(
        self,
        problem: Problem,
        adversary: Adversary = "worst-case",
        best: Recursion | None = None,
        *,
        responder: Recursion | None = None,
        bounds: Region | None = None,
        policy: LinearPolicy | None = None,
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
        is_free = self.source in ("free", "perturbed")
        self.best = best or (full_state_optimum(problem) if is_free else optimum(problem))
        self.system = base = sensed_system(problem) if is_free else self.best.system
        self.has_regret = isinstance(adversary, str | Shifted)
        self.windows = adversary.windows(problem) if isinstance(adversary, Replay) else None
        self.window_count = 0 if self.windows is None else len(self.windows)
        if isinstance(adversary, BestResponse):
            policy = adversary.policy
            responder = responder or best_response(problem, policy, base)
        if policy is not None:
            self.system, self.gains = attached(base, fitting(problem, policy))
        if responder is not None:
            self.best = self.best.tabulated
        self._responder = responder
        self._bounds = bounds
        self._models: dict[object, StepModel] = {}

    @cached_property
    def optimal_moments(self) -> LoopMoments:
        """The optimal loop's moments."""
        return outline(self.best)

    def _region(self, band: MeanAndDeviation, part: slice, weights: Array) -> Region:
        low, high = band.extremes(SIGMAS)
        return rounded_region(low[part], high[part], weights, is_off_center(self.problem))

    @cached_property
    def states(self) -> Region:
        """Where the optimal loop's state stays."""
        units = balanced_frame(game_of(self.problem, 1)).T.diagonal()[:-1]
        return self._region(self.optimal_moments.state, slice(len(units)), units)

    @cached_property
    def outputs(self) -> Region:
        """Where what the controller sees of it stays."""
        if self.problem.C is None:
            return self.states
        return self._region(self.optimal_moments.state, self.system.seen, np.ones(self.problem.n_outputs))

    @cached_property
    def control_range(self) -> tuple[Array, Array]:
        """The lowest and highest controls: the limits, or else where the optimal loop's stay."""
        region = self._region(self.optimal_moments.control, slice(None), np.sqrt(self.problem.R.diagonal()))
        return within_limits(self.problem, region)

    @cached_property
    def disturbances(self) -> Region:
        """Where its disturbance stays."""
        return self._region(self.optimal_moments.disturbance, slice(None), np.ones(self.problem.n_disturbances))

    @property
    def bounds(self) -> Region:
        """Beyond these a state has diverged. A state in far smaller units than the others has a limit of its own."""
        if self._bounds is not None:
            return self._bounds
        center, reach = self.states
        if has_limits(self.problem):  # A limit may keep the state as far from its set point as that is from zero.
            reach = reach + np.abs(center)
        return Region(center, DIVERGENCE * np.minimum(reach.max(), DIVERGENCE * reach))

    @property
    def terminal_cost(self) -> Array:
        """As a form in the system's state, in the user's coordinates."""
        system = self.system
        form: Array = system.forms_about(0.0, system.terminal[None], np.array([system.horizon]))[0]
        return form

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
        return signals(self.problem, self.system, best, (self._responder or best).responses, source or self.source)

    def model(
        self,
        source: Source | None = None,
        without: tuple[str, ...] = ("next_state_cost",),
        bounds: Region | None = None,
    ) -> StepModel:
        """What the compiled step takes. An episode that leaves the bounds is charged the optimal cost-to-go."""
        if bounds is None and (source, without) in self._models:
            return self._models[source, without]
        problem, system, best = self.problem, self.system, self.best
        # With early stages this is only a first page; see `Pager`.
        step = signals(problem, system, best, (self._responder or best).responses, source or self.source)
        sizes, matrices = packed(problem, system, step, without)
        samples, region, others = sample_sets(problem), bounds or self.bounds, (0, sizes.state - problem.n_states)
        center = np.pad(region.center, others)
        ends = np.arange(problem.horizon - len(matrices), problem.horizon) + 1
        model = StepModel(
            sizes=sizes,
            matrices=matrices,
            charges=system.forms_about(center, best.forms(ends), ends),
            charge_per_period=best.cost_per_period,
            samples=samples.reshape(-1, problem.n_disturbances),
            sample_sets=len(samples),
            sample_count=samples.shape[1],
            initial=initial_law(problem, system),
            center=center,
            box=np.pad(region.reach, others, constant_values=np.inf),
            limits=np.array([problem.control_min, problem.control_max]),
            largest=1e138 / max(matrices.max(), -matrices.min(), 1) / max(math.sqrt(self.price), 1),
            price=self.price,
            horizon=problem.horizon,
            period=system.period,
            charges_early=True,
        )
        return model if bounds else self._models.setdefault((source, without), model)


def initial_law(problem: Problem, system: System) -> Array:
    """A root of the covariance of the system's first state, above its mean."""
    size = system.game.size - 1
    root = np.zeros((size, size))
    root[system.seen, system.seen] = covariance_root(sensors_of(problem)[1])
    root[: problem.n_states] = covariance_root(problem.initial_cov) @ plant_embedding(problem, system).T
    return np.vstack([root, system.start_mean + system.origin(0)])
