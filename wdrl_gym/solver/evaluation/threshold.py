"""The least penalty at which the adversary's gain is bounded."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ...arrays import Array, geometric_bisection
from ...errors import InputError, NoSteadyStateError, PenaltyError, WDRLWarning
from ...problem import Problem, has_singular_R, undelayed
from ..core.breakdowns import Overflow, Singular, Unbounded, Undecidable
from ..core.game import game_of, linear_part
from ..core.observability import observable_part
from ..estimation.error_game import ErrorModel, require_detectable
from ..estimation.hinf_filter import is_admissible
from ..estimation.output_feedback import LONGEST, cycle_model, horizon_model
from ..finite.recursion import BEFORE_DOUBLING, Recursion, recurse, recurse_problem
from ..steady.riccati import RootFinder, exposure, is_below

EVER = 2**46  # stages, more than any loop needs whose decay rounding can resolve
ROUGH = 1e-3
SLOW_PRECISION = 3e-8  # of a search whose every test doubles through the stages
SENSOR_PRECISION = 1e-7
SLOW_SEARCH = 1e7  # states^3 * stages, above which an error does not wait for the exact threshold


class _Verdicts:
    """Whether a plant admits a penalty, over one horizon or over all. The samples play no part."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._game = linear_part(observable_part(problem, game_of(problem)))

    def recursion(self, penalty: float, horizon: int) -> Recursion:
        return recurse(self._game._replace(gamma=1 / penalty, horizon=horizon), stores_little=True)

    def over(self, horizon: int, penalty: float) -> bool:
        try:
            self.recursion(penalty, horizon)
        except Unbounded:
            return False
        except (Singular, Overflow) as error:
            raise Undecidable(str(error)) from None
        return True

    @cached_property
    def finder(self) -> RootFinder:
        return RootFinder(self.problem)

    def from_terminal(self, penalty: float) -> bool:
        """`always`, given a root. The Riccati map is monotone, so a recursion that starts below it stays below."""
        return is_below(self.problem.Qf, self.finder.lqg.P) or self.over(EVER, penalty)

    def always(self, penalty: float) -> bool:
        return self.finder.admits(penalty) and self.from_terminal(penalty)

    @cached_property
    def steady_finder(self) -> RootFinder:
        """With a cross term, a control may cancel the cost while the state diverges. The steady state does not."""
        with suppress(NoSteadyStateError, Undecidable):
            if self.problem.S.any() and (finder := RootFinder(self.problem, stabilizing=True)).lqg:
                return finder
        return self.finder

    def error_model(self, stationary: bool, penalty: float) -> ErrorModel:
        problem = self.problem.replace(penalty=penalty)
        if stationary:
            return cycle_model(problem, self.steady_finder.root(penalty), 1)
        return horizon_model(problem, recurse_problem(problem).tabulated)

    def with_sensors(self, stationary: bool, penalty: float) -> bool:
        """Whether an estimator is found that keeps the adversary bounded."""
        try:
            return is_admissible(self.error_model(stationary, penalty))
        except (Unbounded, Undecidable, Singular):
            return False

    def lower_bound(self, horizon: int) -> float:
        """The game's P is at least LQG's, which gives a bound in the problem's own units."""
        return exposure(self.problem, self.recursion(math.inf, horizon).values[1:, :-1, :-1])


def is_always_admissible(problem: Problem, P: Array) -> bool:
    """Whether the adversary is bounded at every horizon, given an admissible root P."""
    if math.isinf(problem.penalty) or is_below(problem.Qf, P):
        return True
    with suppress(Undecidable):
        return _Verdicts(problem).over(EVER, problem.penalty)
    return False


def critical_penalty(problem: Problem, stationary: bool = False) -> float:
    """The threshold that the penalty must exceed, for the problem's horizon or, if `stationary`, for all.

    The problem's own penalty plays no part. Where rounding blurs the threshold, a warning gives its range.
    With sensors, a horizon that is too long for `solve` gets the stationary threshold.
    """
    verdicts = _Verdicts(problem := undelayed(problem))
    if problem.C is None:
        return _full_state_threshold(verdicts, stationary)
    require_detectable(problem)
    stationary = stationary or problem.horizon > LONGEST
    lower, admits = _full_state_threshold(verdicts, stationary), partial(verdicts.with_sensors, stationary)
    if not lower:  # A free control may undo every disturbance, but only if the sensors show it in time.
        model = verdicts.error_model(stationary, math.inf)
        lower = SENSOR_PRECISION * float(np.square(model.cost_root).max() * np.square(model.channel).max())
        if not lower or admits(lower):
            return 0.0
    return _threshold(admits, lower, SENSOR_PRECISION)


def _full_state_threshold(verdicts: _Verdicts, stationary: bool) -> float:
    horizon = verdicts.problem.horizon
    if stationary:
        return _stabilizing_threshold(verdicts, _stationary_threshold(verdicts))
    if has_singular_R(verdicts.problem):  # Whether R + B'PB is singular does not depend on the penalty.
        recurse_problem(verdicts.problem.replace(penalty=math.inf))
    lower, admits = verdicts.lower_bound(horizon), partial(verdicts.over, horizon)
    if lower <= 0:
        return 0.0
    if horizon <= 2 * BEFORE_DOUBLING:
        return _threshold(admits, lower, 1e-12)
    with suppress(NoSteadyStateError, Undecidable):
        rough = _threshold(verdicts.finder.admits, lower, ROUGH)
        if not admits(rough * (1 - ROUGH)):
            lower = _near_root_threshold(verdicts, admits, rough)
            if not admits(lower * (1 - SLOW_PRECISION)):
                return lower
            return _threshold(admits, rough * (1 - ROUGH), SLOW_PRECISION, lower)
    return _threshold(admits, lower, SLOW_PRECISION)


def _stationary_threshold(verdicts: _Verdicts) -> float:
    problem = verdicts.problem
    lower = exposure(problem, verdicts.finder.lqg.P)
    with suppress(Singular):  # With a singular R, the last stages may have no gain.
        lower = max(lower, verdicts.lower_bound(problem.n_states + 1))
    if lower <= 0:
        return 0.0
    return _near_root_threshold(verdicts, verdicts.from_terminal, _threshold(verdicts.finder.admits, lower, ROUGH))


def _stabilizing_threshold(verdicts: _Verdicts, least: float) -> float:
    if (finder := verdicts.steady_finder) is verdicts.finder:
        return least
    lower = max(least, exposure(verdicts.problem, finder.lqg.P))
    try:
        if not lower or finder.admits(lower * (1 + SLOW_PRECISION)):
            return lower
    except Undecidable:
        return least
    return _threshold(finder.admits, lower, 1e-12)


def _near_root_threshold(verdicts: _Verdicts, admits: Callable[[float], bool], rough: float) -> float:
    """The threshold at which the root ceases to exist, which is quick to find, unless the slow test raises it."""
    with suppress(Undecidable):
        if admits(rough * (1 + ROUGH)):
            limit = _threshold(verdicts.finder.admits, rough * (1 - ROUGH), 1e-12, rough)
            if admits(limit * (1 + SLOW_PRECISION)):
                return limit
            upper = limit * (1 + 1e-6) if admits(limit * (1 + 1e-6)) else rough * (1 + ROUGH)
            return _threshold(admits, limit, SLOW_PRECISION, upper)
    return _threshold(admits, rough, SLOW_PRECISION)


def _threshold(admits: Callable[[float], bool], lower: float, precision: float, upper: float | None = None) -> float:
    """The least value at which a monotone test is seen to pass. It passes at `upper`, and not below `lower`."""
    refuted = lower

    def passes(penalty: float) -> bool:
        nonlocal refuted
        try:
            if admits(penalty):
                return True
            refuted = max(refuted, penalty)
        except (Undecidable, Singular):
            if penalty > 1e30 * refuted:
                raise
        return False

    if upper is None:
        if passes(lower):
            return lower
        upper = 2 * lower
        while not passes(upper):
            lower, upper = upper, upper * min(upper / lower, 1e4) ** 2
            if upper > 1e250:
                raise Undecidable("No penalty that floating point can hold is admissible. Shorten the horizon.")
    upper = float(geometric_bisection(passes, lower, upper, precision))
    if upper - refuted > max(1e-6, precision) * upper:
        warnings.warn(
            f"Rounding blurs the critical penalty: it lies between {refuted:.8g} and {upper:.8g}, which is given.",
            WDRLWarning,
            stacklevel=4,
        )
    return upper


def penalty_error(problem: Problem, stationary: bool = False) -> InputError:
    """The error for a penalty at which the adversary seemed unbounded. It blames the penalty only if that is true."""
    problem = undelayed(problem)
    cause = "the adversary's gain is unbounded."
    if stationary:
        opening = f"penalty {problem.penalty:.10g} is too small for a steady state: over a long horizon {cause} The"
    else:
        opening = f"penalty {problem.penalty:.10g} is too small: {cause} At horizon {problem.horizon} the"
    is_small = problem.n_states**3 * (100 if stationary else min(problem.horizon, 100)) <= SLOW_SEARCH
    if math.isinf(problem.penalty) or problem.C is not None or is_small:
        critical = 0.0 if math.isinf(problem.penalty) else critical_penalty(problem, stationary)
        if problem.penalty > critical:
            return Undecidable(
                f"Rounding broke the solution down at penalty {problem.penalty:.10g}, which is admissible. The plant "
                "is very ill-conditioned, or the penalty within rounding of the critical one. Raise the penalty a "
                "little, add noise to exact sensors, or leave out modes that the controls or sensors hardly reach."
            )
        bound = f"{critical:.10g}" + ("" if problem.C is None else " with these sensors")
        return PenaltyError(f"{opening} penalty must exceed {bound}.")
    verdicts, refuted = _Verdicts(problem), problem.penalty
    admits = verdicts.always if stationary else partial(verdicts.over, problem.horizon)
    enough = max(refuted, exposure(problem, problem.Qf))
    while not admits(enough := float(f"{2 * enough:.2g}")):
        refuted = enough
    return PenaltyError(
        f"{opening} penalty must exceed {refuted:.10g}, and {enough:g} is enough. critical_penalty finds the "
        "threshold between them, which takes a while at this size."
    )
