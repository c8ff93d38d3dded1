"""The algebraic Riccati equation P = Q + A' (I + PW)^-1 P A, with W = B R^-1 B' - Xi Xi' / penalty.

The equation has many roots, and most are not the game's value. That is the limit of the recursion from LQG's root,
which rises steadily unless the adversary is unbounded. So a search ends in one of three ways: with a checked root,
with `Unbounded`, which was seen to happen, or with `Undecidable`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ...arrays import EPS, Array, is_definite, least_eigenvalue, symmetric, unit_diagonal
from ...errors import LimitError, NoSteadyStateError
from ...problem import Problem, control_weights, decoupled, has_singular_R
from ..core.back_ups import back_up_stages
from ..core.breakdowns import Overflow, Singular, Unbounded, Undecidable, solved
from ..core.coordinates import NON_NORMAL, Coordinates, balanced_coordinates
from ..core.game import Game, game_of, homogeneous, linear_part
from ..core.observability import observable_part, unobservable_directions, without_unobservable
from ..finite.doubling import Doublings, one_period

TOLERANCE = 1e-9
CERTAIN = 1e-12  # a backward error that needs no refinement
USELESS = 1e-3  # an estimated relative error at which a root is not given


@dataclass(frozen=True, eq=False)
class Root:
    """A root that is semidefinite and leaves the adversary bounded, in `coordinates` in which it is well conditioned.

    `error` estimates its relative error, from the last refinement.
    """

    coordinates: Coordinates
    value: Array
    error: float

    @cached_property
    def P(self) -> Array:
        """In the problem's own coordinates."""
        return self.coordinates.outward(self.value)[:-1, :-1]


def matrix_W(problem: Problem) -> Array:
    """The paper's W: what the controller can do, minus what the adversary can."""
    R, units = unit_diagonal(problem.R)
    B, Xi = problem.B / units, problem.Xi
    return symmetric(B @ solved(R, B.T) - Xi @ Xi.T / problem.penalty)


def exposure(problem: Problem, P: Array) -> float:
    """The largest eigenvalue of Xi' P Xi, over a stack of P too. The penalty must exceed it."""
    return -least_eigenvalue(-problem.Xi.T @ P @ problem.Xi)


def is_below(lower: Array, upper: Array) -> bool:
    """Whether lower <= upper as quadratic forms, up to rounding in each state's own units."""
    unit = unit_diagonal(upper - lower, np.maximum(np.abs(lower), np.abs(upper)))[0]
    return is_definite(unit + TOLERANCE * np.eye(len(unit)))


class RootFinder:
    """The roots for one plant and any penalty.

    The least root is the limit of the recursion from zero. It ignores the modes that Q never sees. The other kind
    is `stabilizing`: it also holds those of them that are unstable.
    """

    def __init__(self, problem: Problem, stabilizing: bool = False) -> None:
        game = linear_part(game_of(problem))._replace(gamma=0.0)
        if not stabilizing:
            game = game._replace(drift=without_unobservable(*decoupled(problem)[:2], game.drift))
        self._problem, self._is_stabilizing = problem, stabilizing
        self._coordinates = balanced_coordinates(game)
        self._game = self._coordinates.game(game)

    def root(self, penalty: float) -> Root:
        """The checked root. It raises `Unbounded`, `Undecidable`, or `NoSteadyStateError` if even LQG has none."""
        game = self._game._replace(gamma=1 / penalty)
        if not self._is_stabilizing and (quick := _quick_root(game)) is not None:
            return Root(self._coordinates, quick, 0.0)
        if math.isinf(penalty):
            return self.lqg
        root = _refined(game, self._coordinates, self._rise(penalty))
        if root is None:
            raise Undecidable(
                f"At penalty {penalty:.10g}, rounding hides whether there is a steady state: the penalty is within "
                "rounding of the critical one, or the plant is too ill-conditioned. Raise the penalty a little."
            )
        return root

    def admits(self, penalty: float) -> bool:
        """Whether there is a root at this penalty, unless that is `Undecidable`."""
        try:
            self._rise(penalty)
        except Unbounded:
            return False
        return True

    def _rise(self, penalty: float) -> Root:
        lqg = self.lqg
        relative = lqg.coordinates.seen_from(self._coordinates)
        try:
            doublings = Doublings(relative.game(self._game)._replace(gamma=1 / penalty), lqg.value, whitens=False)
            return Root(lqg.coordinates, doublings.base + recursion_limit(doublings, rises=True), math.inf)
        except (Singular, Overflow):
            raise Undecidable(
                f"Penalty {penalty:.10g} is within rounding of a breakdown. Change it a little."
            ) from None

    @cached_property
    def lqg(self) -> Root:
        """The root with no adversary."""
        if (mode := self._unreachable_mode()) is not None:
            which = "Q ignores" if self._is_stabilizing else "Q charges for"
            raise NoSteadyStateError(
                f"There is no steady state even with no adversary: B cannot stabilise a mode of A that {which}, of "
                f"size {mode:.6g}. Add a control that reaches it, or use a finite horizon, which solve handles."
            )
        for guess in (self._after_some_stages, self._by_qz):
            with suppress(LimitError, ValueError, Unbounded), np.errstate(all="ignore"):
                if root := _refined(self._game, self._coordinates, Root(self._coordinates, guess(), math.inf)):
                    return root
        if has_singular_R(self._problem):
            raise Singular(
                "No steady state was found at which R + B'PB is definite: some control costs nothing, and in the end "
                "changes no cost either. Give every control some weight in R."
            )
        raise Undecidable(
            "B reaches every unstable mode, but some so weakly that rounding swamps the Riccati equation. Add a "
            "control, leave out the weakest modes, or use a finite horizon."
        )

    def _unreachable_mode(self) -> float | None:
        """The size of the largest mode that B does not reach, unless that is stable."""
        A, B, Q = self._game.drift[0, :-1, :-1], self._game.B[0, :-1], self._game.cost[0, :-1, :-1]
        B = B / np.sqrt(control_weights(self._game.R, B, Q))
        unreached = unobservable_directions(A.T, B @ B.T)
        size = float(np.abs(np.linalg.eigvals(unreached.T @ A @ unreached)).max(initial=0))
        return size if size >= 1 + (TOLERANCE if self._is_stabilizing else -10 * EPS) else None

    def _after_some_stages(self) -> Array:
        n1 = self._game.size
        start = homogeneous(np.eye(n1 - 1) * (self._is_stabilizing or has_singular_R(self._problem)))
        value: Array = back_up_stages(self._game, start, min(3 * n1, 60)).values[0]
        return value

    def _by_qz(self) -> Array:
        game, (R, units) = self._game, unit_diagonal(self._game.R)
        A, B, Q = game.drift[0, :-1, :-1], game.B[0, :-1] / units, game.cost[0, :-1, :-1]
        return homogeneous(np.asarray(scipy.linalg.solve_discrete_are(A, B, Q, R), dtype=float))


def _relative(change: Array, value: Array) -> float:
    """The largest entry of a change of P, each in its own units. A state that hardly costs is held to less."""
    sizes = np.abs(value.diagonal()[:-1])
    scale = np.sqrt(np.maximum(sizes, 1e-12 * sizes.max()) + np.finfo(float).tiny)
    return float(np.abs(change[:-1, :-1] / scale / scale[:, None]).max())


def recursion_limit(doublings: Doublings, rises: bool = False) -> Array:
    """The difference from the table's base at which the recursion ends. If it `rises`, a fall is a breakdown."""
    plateau, last = None, doublings.level(0).H
    for j in range(1, 80):
        try:
            D = doublings.level(j).H
        except (Overflow, Singular):
            break
        value = doublings.base + D
        change = _relative(D - last, value)
        if rises:
            slack = 1e-7 * np.abs(value).max() + np.finfo(float).tiny
            if not doublings.is_bounded(D) or not is_definite((D - last + slack * np.eye(len(D)))[:-1, :-1]):
                raise Unbounded
        # A cost-free mode on the unit circle adds up rounding for ever, so the test is on the change a stage.
        if change <= min(TOLERANCE, 4 * EPS * 2**j):
            return D
        if change <= TOLERANCE:
            plateau = D
        last = D
    if plateau is None:
        raise Overflow("The recursion has no limit.")
    return plateau


def backward_error(game: Game, value: Array) -> float:
    """The equation's residual, relative to the terms that are summed to give it."""
    stage = one_period(game, value)
    loop = np.abs(stage.F)
    return _relative(stage.H, np.abs(value) + loop.T @ np.abs(value) @ loop)


def _quick_root(game: Game) -> Array | None:
    """The limit from zero, if that is a root beyond doubt. It is, for most plants."""
    with suppress(LimitError, Unbounded), np.errstate(all="ignore"):
        doublings = Doublings(game, 0 * game.cost[0])
        value = recursion_limit(doublings)
        stage = one_period(game, value)
        is_tame = np.abs(stage.F).max() <= NON_NORMAL and doublings.height <= 12
        if is_tame and _relative(stage.H, value) <= CERTAIN / 10 and doublings.is_semidefinite(value, TOLERANCE):
            return value
    return None


def _refined(game: Game, coordinates: Coordinates, guess: Root) -> Root | None:
    """Run the recursion to its limit from the guess, then from that limit, until rounding is all that changes.

    `game` is in `coordinates`. Whitening rescues an ill-conditioned plant, but can spoil one whose P is singular.
    """
    return _restarted(game, coordinates, guess, whitens=True) or _restarted(game, coordinates, guess, whitens=False)


def _restarted(game: Game, coordinates: Coordinates, guess: Root, whitens: bool) -> Root | None:
    best: Root | None = None
    value = guess.coordinates.seen_from(coordinates).outward(guess.value)
    for _ in range(8):
        try:
            doublings = Doublings(game, value, whitens)
            D = recursion_limit(doublings)
            error = _relative(doublings.coordinates.outward(D), value + doublings.coordinates.outward(D))
            is_root = doublings.is_semidefinite(D) and backward_error(doublings.game, doublings.base + D) <= TOLERANCE
        except (LimitError, Unbounded):
            break
        if best and best.error < USELESS and error >= best.error / 4:
            best = replace(best, error=max(error, best.error))
            break
        value = doublings.coordinates.outward(doublings.base + D)
        if is_root:
            best = Root(coordinates.then(doublings.coordinates), doublings.base + D, error)
            if error <= CERTAIN:
                break
    return best if best and best.error < USELESS else None


def limit_from_terminal(problem: Problem) -> Array | None:
    """The limit of the Riccati map from Qf."""
    game = linear_part(observable_part(problem, game_of(problem)))
    coordinates = balanced_coordinates(game, homogeneous(problem.Qf))
    with suppress(LimitError, Unbounded):
        doublings = Doublings(coordinates.game(game), coordinates.inward(homogeneous(problem.Qf)))
        return coordinates.then(doublings.coordinates).outward(doublings.base + recursion_limit(doublings))[:-1, :-1]
    return None
