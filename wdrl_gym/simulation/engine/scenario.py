"""A problem and an adversary, solved and laid out for the step. All the environments share one of these."""

import math
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...compiled import require_compiler
from ...errors import InputError
from ...problem import (
    LIMIT_KEYS,
    Problem,
    control_weights,
    first_control,
    has_limits,
    has_rate_limits,
    is_off_center,
    require_no_robot,
    sample_sets,
    undelayed,
)
from ...solver import (
    Game,
    LinearPolicy,
    LoopMoments,
    MeanAndDeviation,
    Recursion,
    attached,
    balanced_coordinates,
    best_response,
    fitting,
    full_state_optimum,
    game_of,
    optimum,
    outline,
    sensed_game,
)
from ..adversaries import Adversary, BestResponse, Randomized, Replay, Sampler, Shifted, require_finite_penalty
from ..units import UnitMap
from .disturbance_sources import AttackerSource, DisturbanceSource, RandomizedSource, ReplaySource, SamplerSource
from .kernels.records import StepModel
from .regions import SIGMAS, Region, range_within_limits, rounded_region
from .step_matrices import Mode, Signals, packed, signals

DIVERGENCE, ROBOT_DIVERGENCE = 1e4, 2  # times the reach of the optimal loop's state


class Scenario:
    """Solves the problem that this adversary poses.

    `best`, the adversary's recursion `responder`, and the `bounds` of divergence are computed unless given.
    A linear `policy` gets its own state added to the game's, and its `gains` on those.

    Attributes:
        problem: the one that is played, with any delayed controls after its `given_states`. Where
            nobody pays for moves, its penalty is infinite.
        best: its optimum, from which regret is measured and an early end is charged. With sensors,
            against disturbances that have no optimum, it is the full state's.
        game: what is stepped.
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
            require_finite_penalty(problem)
        elif name != "worst-case" and not isinstance(adversary, BestResponse):
            raise InputError(
                'adversary must be "worst-case", "nominal", a BestResponse, Shifted, Randomized, Replay or Sampler, '
                f"or a policy for AttackEnv, got {adversary!r:.60}."
            )
        if isinstance(adversary, Randomized) and adversary.plant:
            require_no_robot(problem, "An error in A and B")
        self.adversary, self.given_states = adversary, problem.n_states
        self.problem = problem = undelayed(problem)
        is_free = self.mode in ("free", "perturbed")
        self.best = best or (full_state_optimum(problem) if is_free else optimum(problem))
        self.game = base = sensed_game(problem) if is_free else self.best.game
        self.has_regret = isinstance(adversary, str | Shifted)
        self.windows = adversary.windows(problem) if isinstance(adversary, Replay) else None
        self.window_count = 0 if self.windows is None else len(self.windows)
        if isinstance(adversary, BestResponse):
            policy = adversary.policy
            responder = responder or best_response(problem, policy, base)
        if policy is not None:
            self.game, self.gains = attached(base, fitting(problem, policy))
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
        units = balanced_coordinates(game_of(self.problem, 1)).T.diagonal()[:-1]
        return self._region(self.optimal_moments.state, slice(len(units)), units)

    @cached_property
    def outputs(self) -> Region:
        """Where what the controller sees of it stays."""
        if self.problem.C is None:
            return self.states
        return self._region(self.optimal_moments.state, self.game.seen, np.ones(self.problem.n_outputs))

    @cached_property
    def control_range(self) -> tuple[Array, Array]:
        """The lowest and highest controls: the limits, or else where the optimal loop's stay."""
        region = self._region(
            self.optimal_moments.control,
            slice(None),
            np.sqrt(control_weights(self.problem.R, self.problem.B, self.problem.Q)),
        )
        return range_within_limits(self.problem, region)

    @property
    def action_range(self) -> tuple[Array, Array]:
        """The same for the original environment's action. A robot's has the torques for those controls at its goal."""
        if not (dynamics := UnitMap(self.problem).dynamics):
            return self.control_range
        reach = np.abs(dynamics.inertia) @ self.control_range[1]
        region = rounded_region(dynamics.holding - reach, dynamics.holding + reach, 1 / reach, is_centered=True)
        return region.low, region.high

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
        if self.problem._robot:  # A lost arm does not run away, but spins at a steady speed.
            return Region(center, ROBOT_DIVERGENCE * reach)
        if has_limits(self.problem):  # A limit may keep the state as far from its set point as that is from zero.
            reach = reach + np.abs(center)
        return Region(center, DIVERGENCE * np.minimum(reach.max(), DIVERGENCE * reach))

    @property
    def surcharge(self) -> float:
        """What a lost robot pays for each stage that it skips: the most that one can cost within the bounds."""
        if not self.problem._robot:
            return 0.0
        problem, reach = self.problem, self.bounds.reach
        # No larger acceleration leads from one speed within the bounds to another.
        largest = 2 * reach[problem.n_controls :] / problem.B[-1, -1]
        corner = np.append(reach, largest)
        return float(corner @ np.abs(np.block([[problem.Q, problem.S], [problem.S.T, problem.R]])) @ corner)

    @property
    def terminal_cost(self) -> Array:
        """As a form in the game's state, in the user's coordinates."""
        game = self.game
        form: Array = game.forms_about(0.0, game.terminal[None], np.array([game.horizon]))[0]
        return form

    @property
    def price(self) -> float:
        """What the adversary pays for a unit of transport."""
        return 0.0 if math.isinf(self.problem.penalty) else self.problem.penalty

    @property
    def mode(self) -> Mode:
        """How the disturbance enters the step."""
        if isinstance(self.adversary, str | Shifted | BestResponse):
            return "answer"
        if isinstance(self.adversary, Randomized) and self.adversary.plant:
            return "perturbed"
        return "free" if isinstance(self.adversary, Replay | Sampler | Randomized) else "paid"

    def source(self, count: int) -> DisturbanceSource | None:
        """What hands the disturbances to a batch of episodes, unless the step computes them."""
        if self.windows is not None:
            return ReplaySource(self.windows)
        if isinstance(self.adversary, Sampler):
            return SamplerSource(self.adversary, self.problem, count)
        if isinstance(self.adversary, Randomized):
            return RandomizedSource(self.adversary, self.problem, count, self.given_states)
        return AttackerSource(self.adversary, self.problem, count) if self.mode == "paid" else None

    def signals(self, mode: Mode | None = None) -> Signals:
        """One stage, with the disturbance from this scenario's adversary or from another mode."""
        best = self.best.tabulated
        return signals(self.problem, self.game, best, (self._responder or best).responses, mode or self.mode)

    def model(
        self,
        mode: Mode | None = None,
        without: tuple[str, ...] = ("next_state_cost",),
        bounds: Region | None = None,
    ) -> StepModel:
        """What the compiled step takes. An episode that leaves the bounds is charged the optimal cost-to-go."""
        require_compiler()
        if bounds is None and (mode, without) in self._models:
            return self._models[mode, without]
        problem, game, best = self.problem, self.game, self.best
        # With early stages this is only a first page; see `Pager`.
        step = signals(problem, game, best, (self._responder or best).responses, mode or self.mode)
        sizes, matrices = packed(problem, game, step, without)
        samples, region, others = sample_sets(problem), bounds or self.bounds, (0, sizes.state - problem.n_states)
        center = np.pad(region.center, others)
        ends = np.arange(problem.horizon - len(matrices), problem.horizon) + 1
        model = StepModel(
            sizes=sizes,
            matrices=matrices,
            charges=game.forms_about(center, best.forms(ends), ends),
            charge_per_period=best.cost_per_period,
            samples=samples.reshape(-1, problem.n_disturbances),
            sample_sets=len(samples),
            sample_count=samples.shape[1],
            initial=initial_law(game),
            center=center,
            reach=np.pad(region.reach, others, constant_values=np.inf),
            limits=np.array(
                [*(getattr(problem, key) for key in LIMIT_KEYS), first_control(problem) * has_rate_limits(problem)]
            ),
            largest=1e138 / max(matrices.max(), -matrices.min(), 1) / max(math.sqrt(self.price), 1),
            price=self.price,
            horizon=problem.horizon,
            period=game.period,
            charges_early=True,
        )
        return model if bounds else self._models.setdefault((mode, without), model)


def initial_law(game: Game) -> Array:
    """A root of the covariance of the game's first state, above its mean."""
    return np.vstack([game.start_root, game.start_mean + game.origin(0)])
