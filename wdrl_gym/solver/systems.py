"""A game with its ends, and the way between its coordinates and the user's.

The game's state is the plant's, then any sensors' readings, then the memory of any controllers. State and control are
measured from their origins, which are the references. So the costs have no linear terms, and a set point that is far
from zero takes no digits.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, covariance_root, matvec
from ..problem import Problem, rows_for, sensors_of
from .bellman import Game
from .games import game_of, homogeneous, stages_of_game, widened, widened_form
from .stage_tables import aligned, row, table_of


@dataclass(frozen=True, eq=False)
class System:
    game: Game
    terminal: Array
    horizon: int
    origins: Array  # a table over the stages 0 to N
    control_origins: Array  # a table
    start_mean: Array  # from the origin
    start_cov: Array
    seen: slice  # the part of the state that a controller observes

    @property
    def period(self) -> int:
        return self.game.period

    def rows(self, table: Array, stages: Any) -> Any:
        """A table's row at a stage, or its rows at an array of stages."""
        return row(table, stages, self.horizon, self.period)

    def origin(self, stages: Any) -> Any:
        """The state's origin at a stage from 0 to N, or at each of an array of them."""
        return row(self.origins, stages, self.horizon + 1, self.period)

    def last_stages(self, *tables: Array) -> Any:
        """The stages that a table must list to hold anything made of these tables and the system's own."""
        length = max(map(len, (self.origins, self.control_origins, *self.game.tables.values(), *tables)))
        return np.arange(max(self.horizon - length, 0), self.horizon)

    def outward(self, gains: Array) -> Array:
        """A table of gains [K k] on the state, in the user's coordinates."""
        return self._shifted(gains, 1)

    def inward(self, gains: Array) -> Array:
        """The inverse of `outward`."""
        return self._shifted(gains, -1)

    def _shifted(self, gains: Array, sign: int) -> Array:
        if not (self.origins.any() or self.control_origins.any()):
            return gains
        stages = self.last_stages(gains)
        shifted: Array = self.rows(gains, stages)
        at_origin = self.rows(self.control_origins, stages) - matvec(shifted[..., :-1], self.origin(stages))
        shifted[..., -1] += sign * at_origin
        return shifted

    def forms_about(self, center: Array | float, forms: Array, stages: Any) -> Array:
        """Forms in the plant's state, or in more of the game's, as forms in the whole state less a `center`."""
        forms = widened_form(forms, self.game.size)
        if not (shifts := center - self.origin(stages)).any():
            return forms
        T = np.tile(np.eye(self.game.size), (len(forms), 1, 1))
        T[:, :-1, -1] = shifts
        return T.mT @ forms @ T

    def mean_value(self, form: Array) -> float:
        """The mean of a form over the first state."""
        point = np.append(self.start_mean, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            return float(point @ form @ point + np.vdot(form[:-1, :-1], self.start_cov))

    def window(self, start: int, stop: int) -> "System":
        """The stages from `start` up to `stop`, as a horizon of their own."""
        return replace(
            self,
            game=stages_of_game(self.game, start, stop, self.horizon),
            horizon=stop - start,
            origins=self.origin(np.arange(start, stop + 1)) if len(self.origins) > 1 else self.origins,
            control_origins=self.rows(self.control_origins, np.arange(start, stop)),
        )


def plant_system(problem: Problem, horizon: int | None = None) -> System:
    """The plant with its state in view. A cyclic problem may be given another horizon."""
    N, origins = horizon or problem.horizon, rows_for(problem, "state_reference")
    return System(
        game=game_of(problem, N),
        terminal=homogeneous(problem.Qf),
        horizon=N,
        origins=table_of(origins, N + 1),
        control_origins=table_of(rows_for(problem, "control_reference"), N),
        start_mean=problem.initial_mean - origins[0],
        start_cov=problem.initial_cov,
        seen=slice(0, problem.n_states),
    )


def sensed_system(problem: Problem) -> System:
    """The plant as a controller meets it: followed by its sensors' readings, if it has any."""
    system = plant_system(problem)
    if problem.C is None:
        return system
    sensor_cov = sensors_of(problem)[1]
    n, p, game = problem.n_states, problem.n_outputs, system.game
    C, noise = np.pad(problem.C, ((0, 0), (0, 1))), covariance_root(sensor_cov)
    readings: dict[str, Array] = {key: C @ game.tables[key] for key in ("B", "channel")}
    readings |= {"drift": widened(C @ game.drift, n + p + 1), "noise": noise.T[None]}
    system = replace(system, game=game._replace(noise=np.zeros((1, n + 1, p))))
    lift = np.vstack([np.eye(n), problem.C])
    return replace(
        _extended(system, readings),
        origins=system.origins @ lift.T,
        start_mean=lift @ system.start_mean,
        start_cov=lift @ system.start_cov @ lift.T + np.pad(sensor_cov, (n, 0)),
        seen=slice(n, n + p),
    )


def with_memory(system: System, drift: Array, B: Array, start: Array) -> System:
    """The system with further states that follow it and the controls. They have no origin."""
    size, game = len(start), system.game
    silent = {key: np.zeros((1, size, game.tables[key].shape[-1])) for key in ("channel", "noise")}
    return replace(
        _extended(system, {"drift": drift, "B": B, **silent}),
        origins=np.pad(system.origins, ((0, 0), (0, size))),
        start_mean=np.append(system.start_mean, start),
        start_cov=np.pad(system.start_cov, (0, size)),
    )


def _extended(system: System, added: dict[str, Array]) -> System:
    """The system with these rows added to its game's tables, for states that cost nothing."""
    game, size = system.game, added["drift"].shape[-1]
    tables: dict[str, Any] = game.tables | {"drift": widened(game.drift, size)}
    for key, rows in added.items():
        own, rows = aligned(tables[key], rows, period=game.period)
        tables[key] = np.concatenate([own[:, :-1], rows, own[:, -1:]], axis=1)
    tables["cost"], terminal = (widened_form(form, size) for form in (game.cost, system.terminal))
    return replace(system, game=game._replace(**tables), terminal=terminal)
