"""A problem as the solver takes it, and the way between the solver's coordinates and the user's.

The game's state is the plant's, then any sensors' readings, then the states of any controllers. State and control are
measured from their origins, which are the references. So the costs have no linear terms, and a set point that is far
from zero loses no digits. The control is also measured from `prefeedback` times the state, so the costs have no cross
term.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, covariance_root, matvec
from ...problem import STAGE_KEYS, Problem, decoupled, rows_for, sensors_of, undelayed
from ...stage_tables import aligned, at_stages, table_of


class Game(NamedTuple):
    """`bellman` says how a stage is played. A fixed policy is a game with no controls.

    The arrays whose shape begins with a dot are tables over the stages.
    """

    drift: Array  # (., n1, n1)
    B: Array  # (., n1, m)
    channel: Array  # (., n1, k)
    cost: Array  # (., n1, n1)
    mean: Array  # (., k)
    cov: Array  # (., k, k)
    noise: Array  # (., n1, p)
    R: Array  # (m, m)
    gamma: float
    period: int
    horizon: int
    terminal: Array  # (n1, n1)
    origins: Array  # (., n), over the stages 0 to N
    control_origins: Array  # (., m)
    start_mean: Array  # from the origin
    start_root: Array  # (n, n): F'F is the first state's covariance
    prefeedback: Array  # (m, n1)
    seen: slice  # the part of the state that a controller observes

    @property
    def size(self) -> int:
        """n1."""
        return int(self.drift.shape[-1])

    @property
    def has_controller_state(self) -> bool:
        return bool(self.seen.stop < self.size - 1)

    @property
    def tables(self) -> dict[str, Any]:
        """Those that the back-up reads."""
        return dict(zip(self._fields[:7], self, strict=False))

    def rows(self, table: Array, stages: Any) -> Any:
        """A table's row at a stage, or its rows at an array of stages."""
        return at_stages(table, stages, self.horizon, self.period)

    def origin(self, stages: Any) -> Any:
        """The state's origin at a stage from 0 to N, or at each of an array of them."""
        return at_stages(self.origins, stages, self.horizon + 1, self.period)

    def last_stages(self, *tables: Array) -> Any:
        """The stages that a table must list to hold anything made of these tables and the game's own."""
        length = max(map(len, (self.origins, self.control_origins, *self.tables.values(), *tables)))
        return np.arange(max(self.horizon - length, 0), self.horizon)

    def outward(self, gains: Array) -> Array:
        """A table of gains [K k] on the state, in the user's coordinates."""
        return self._shifted(self.with_prefeedback(gains), 1)

    def inward(self, gains: Array) -> Array:
        """The inverse of `outward`."""
        return self.with_prefeedback(self._shifted(gains, -1), -1)

    def with_prefeedback(self, gains: Array, sign: int = 1) -> Array:
        """Gains that give the whole control, measured from its origin."""
        return gains + sign * self.prefeedback if self.prefeedback.any() else gains

    def _shifted(self, gains: Array, sign: int) -> Array:
        if not (self.origins.any() or self.control_origins.any()):
            return gains
        stages = self.last_stages(gains)
        shifted: Array = self.rows(gains, stages)
        at_origin = self.rows(self.control_origins, stages) - matvec(shifted[..., :-1], self.origin(stages))
        shifted[..., -1] += sign * at_origin
        return shifted

    def forms_about(self, center: Array | float, forms: Array, stages: Any) -> Array:
        """Forms in the plant's state, or in more of the game's, as forms in the whole state minus a `center`."""
        forms = widened_form(forms, self.size)
        if not (shifts := center - self.origin(stages)).any():
            return forms
        T = np.tile(np.eye(self.size), (len(forms), 1, 1))
        T[:, :-1, -1] = shifts
        return T.mT @ forms @ T

    def mean_value(self, form: Array) -> float:
        """The mean of a form over the first state."""
        point = np.append(self.start_mean, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(point @ form @ point + np.vdot(self.start_root @ form[:-1, :-1], self.start_root))

    def window(self, start: int, stop: int) -> "Game":
        """The stages from `start` up to `stop`, as a horizon of their own."""
        tables = self.tables | {"control_origins": self.control_origins}
        varying = {key: self.rows(table, np.arange(start, stop)) for key, table in tables.items() if len(table) > 1}
        origins = self.origin(np.arange(start, stop + 1)) if len(self.origins) > 1 else self.origins
        return self._replace(horizon=stop - start, origins=origins, **varying)


def homogeneous(matrix: Array, constant: float = 0.0) -> Array:
    """A square matrix, or each of a stack, in homogeneous coordinates."""
    n = matrix.shape[-1]
    result = np.zeros((*matrix.shape[:-2], n + 1, n + 1))
    result[..., :n, :n], result[..., n, n] = matrix, constant
    return result


def game_of(problem: Problem, horizon: int | None = None) -> Game:
    """The problem's game for a controller that sees the state. A cyclic problem may be given another horizon.

    The copies are writable, so that one compilation serves all.
    """
    problem = undelayed(problem)
    n, k, N = problem.n_states, problem.n_disturbances, horizon or problem.horizon
    r, v, c = (rows_for(problem, key) for key in STAGE_KEYS)
    stages = np.arange(max(N - max(map(len, (r, v, c))), 0), N)
    A, Q, F = decoupled(problem)
    drift = np.tile(homogeneous(A, 1), (len(stages), 1, 1))
    at_reference = at_stages(r, stages) @ problem.A.T + at_stages(v, stages) @ problem.B.T + at_stages(c, stages)
    drift[:, :n, n] = at_reference - at_stages(r, stages + 1)
    return Game(
        drift=drift,
        B=np.vstack([problem.B, np.zeros(problem.n_controls)])[None],
        channel=np.vstack([problem.Xi, np.zeros(k)])[None],
        cost=homogeneous(Q)[None],
        R=problem.R.copy(),
        mean=table_of(problem.sample_mean.reshape(-1, k), N),
        cov=table_of(problem.sample_cov.reshape(-1, k, k), N),
        noise=np.zeros((1, n + 1, 0)),
        gamma=1 / problem.penalty,
        period=problem.period or 1,
        horizon=N,
        terminal=homogeneous(problem.Qf),
        origins=table_of(r, N + 1),
        control_origins=table_of(v, N),
        start_mean=problem.initial_mean - r[0],
        start_root=covariance_root(problem.initial_cov),
        prefeedback=np.column_stack([F, np.zeros(len(F))]),
        seen=slice(0, n),
    )


def uncontrolled(drift: Array, channel: Array, cost: Array, cov: Array, noise: Array, gamma: float) -> Game:
    """One period of a game with no controls and samples of mean zero, from tables that are not homogeneous."""
    period, n, _ = drift.shape
    channel, noise = (np.pad(table, ((0, 0), (0, 1), (0, 0))) for table in (channel, noise))
    return Game(
        drift=homogeneous(drift, 1),
        B=np.zeros((1, n + 1, 0)),
        channel=channel,
        cost=homogeneous(cost),
        mean=np.zeros((1, cov.shape[-1])),
        cov=cov.copy(),
        noise=noise,
        R=np.zeros((0, 0)),
        gamma=gamma,
        period=period,
        horizon=period,
        terminal=np.zeros((n + 1, n + 1)),
        origins=np.zeros((1, n)),
        control_origins=np.zeros((1, 0)),
        start_mean=np.zeros(n),
        start_root=np.zeros((n, n)),
        prefeedback=np.zeros((0, n + 1)),
        seen=slice(0, n),
    )


def linear_part(game: Game) -> Game:
    """The game with no samples, references or known input. P, the gains K and admissibility stay the same."""
    drift = homogeneous(game.drift[:1, :-1, :-1], 1)
    return game._replace(drift=drift, mean=0 * game.mean[:1], cov=0 * game.cov[:1], period=1)


def widened(table: Array, size: int) -> Array:
    """Maps of (x, 1) as maps of a longer homogeneous state, of this size, that begins with x."""
    spare = size - table.shape[-1]
    return np.insert(table, [-1] * spare, 0, axis=-1) if spare else table


def widened_form(forms: Array, size: int) -> Array:
    """`widened` for symmetric forms."""
    return np.ascontiguousarray(widened(widened(forms, size).mT, size))


def sensed_game(problem: Problem, horizon: int | None = None) -> Game:
    """The game as a controller meets it: the plant's state is followed by the sensors' readings, if there are any."""
    problem = undelayed(problem)
    game = game_of(problem, horizon)
    if problem.C is None:
        return game
    n, p, noise_root = problem.n_states, problem.n_outputs, covariance_root(sensors_of(problem)[1])
    C, lift = np.pad(problem.C, ((0, 0), (0, 1))), np.vstack([np.eye(n), problem.C])
    readings = {
        "drift": widened(C @ game.drift, n + p + 1),
        "B": C @ game.B,
        "channel": C @ game.channel,
        "noise": noise_root.T[None],
    }
    return _extended(game._replace(noise=np.zeros((1, n + 1, p))), readings)._replace(
        origins=game.origins @ lift.T,
        start_mean=lift @ game.start_mean,
        start_root=np.vstack([game.start_root @ lift.T, np.pad(noise_root, ((0, 0), (n, 0)))]),
        seen=slice(n, n + p),
    )


def with_controller_state(game: Game, drift: Array, B: Array, start: Array) -> Game:
    """The game with further states, which its own state and the controls drive. Their origin is their `start`."""
    size = len(start)
    drift[..., -1] += drift[..., -size - 1 : -1] @ start - start
    if game.prefeedback.any():
        drift = drift + B @ widened(game.prefeedback, drift.shape[-1])
    silent = {key: np.zeros((1, size, game.tables[key].shape[-1])) for key in ("channel", "noise")}
    return _extended(game, {"drift": drift, "B": B, **silent})._replace(
        origins=np.hstack([game.origins, np.tile(start, (len(game.origins), 1))]),
        start_mean=np.pad(game.start_mean, (0, size)),
        start_root=np.pad(game.start_root, (0, size)),
    )


def _extended(game: Game, added: dict[str, Array]) -> Game:
    """The game with these rows added to its tables, for states that cost nothing."""
    size = added["drift"].shape[-1]
    tables: dict[str, Any] = game.tables | {"drift": widened(game.drift, size), "cost": widened_form(game.cost, size)}
    for key, rows in added.items():
        own, rows = aligned(tables[key], rows, period=game.period)
        tables[key] = np.concatenate([own[:, :-1], rows, own[:, -1:]], axis=1)
    return game._replace(
        **tables, terminal=widened_form(game.terminal, size), prefeedback=widened(game.prefeedback, size)
    )
