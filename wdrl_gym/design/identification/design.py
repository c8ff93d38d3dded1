"""A controller for a fitted plant: where it is to rest, its hedge or certificate, and its evidence."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg

from ...arrays import Array, covariance_root, geometric_bisection
from ...errors import InputError, WDRLWarning
from ...io import PathLike, plain
from ...problem import Problem
from ...solver import Game, Policy, sensed_game, stationary_policy
from ..export import Controller, guarantee_of, write_controller
from ..tuning.baselines import tuned_pi
from .arx import DRAWS, Model
from .evidence import Evidence, evidence_of, steady_cost
from .hedging import Hedge, confidence_size

HEDGE = 0.5  # c. It is halved until some controller stabilises all those plants.
RISKY = 0.1  # a share of unstable loops
CERTIFICATE = (
    "With {confidence:g}% confidence, the loop is stable on the true plant and a stage costs at most {cost:.4g} on "
    "average. That assumes that the plant is linear, that the order and the delay are right, that the log has the "
    "controls as they were applied, that the noise and any disturbances stay as they were, and that no limit binds."
)


@dataclass(frozen=True, eq=False)
class Design:
    """A controller for a fitted plant, in the log's units.

    Attributes:
        policy: a `LinearController` or MPC. It measures the outputs, and then the measured disturbances.
        problem: the game that it solves. Its cost has a further term for the model's error.
        plain_problem: the fitted plant with just your cost, set points and limits, at penalty inf.
        hedge: c, the size of the set of plants that the design covers.
        confidence, certified_cost: the level that was asked for, and the bound on a stage's mean cost. The bound is
            None if no level was asked for, or if the residuals are not white.
        evidence: by name, for this design; for certainty equivalence, which trusts the model; and for a tuned PI if
            each control has one output to hold.
        notes: what to know before using it.
    """

    policy: Policy = field(repr=False)
    problem: Problem = field(repr=False)
    plain_problem: Problem = field(repr=False)
    hedge: float
    confidence: float | None
    certified_cost: float | None
    notes: list[str]
    _kind: str
    _hedge: Hedge = field(repr=False)
    _others: list[Model] = field(repr=False)
    _plant_of: Callable[[Model], Problem] = field(repr=False)

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        plant, model = self.plain_problem, self._hedge.model

        def games(model: Model, count: int) -> list[Game]:
            return [sensed_game(self._plant_of(each)) for each in model.drawn(count)]

        drawn, fitted = games(model, DRAWS), sensed_game(plant)
        others = [game for other in self._others for game in games(other, DRAWS // len(self._others))]
        policies = {
            "hedged" if self.certified_cost is None else "certified": self.policy,
            "certainty equivalence": stationary_policy(plant, self._hedge.integral),
            "PI, tuned": tuned_pi(plant, partial(steady_cost, fitted), slowest=len(model.rows)),
        }
        return {name: evidence_of(policy, plant, drawn, others) for name, policy in policies.items() if policy}

    def export(self, path: PathLike) -> Controller:
        """Write the controller to a .json or .mat file, with a record of its model and its evidence."""
        model, (ours, *_) = self._hedge.model, self.evidence.values()
        record: dict[str, Any] = {"log": model.signals.log.description or "a table", "order": model.structure.order}
        record |= {
            "delays": np.array(model.structure.delays),
            "hedge": self.hedge,
            "on_drawn_plants": plain(ours.drawn),
        }
        if self.certified_cost is not None:
            record |= {"confidence": self.confidence, "certified_cost": self.certified_cost}
        controller = Controller(self._kind, self.policy, guarantee_of(self.problem, self.policy), self.problem, record)
        start = f"It starts as if the plant had been at rest, until it has seen {model.depth + 1} stages."
        for risk in self._risks():
            warnings.warn(risk, WDRLWarning, stacklevel=2)
        return write_controller(controller, path, " ".join([start, *self.notes, *self._risks()]))

    def _risks(self) -> list[str]:
        ours, *_ = self.evidence.values()
        sets = {"that the log makes plausible": ours.drawn, "with other orders and delays": ours.other_structures}
        return [
            f"The controller is unstable on {risk.unstable:.0%} of the plants {which}. Before you use it, lower its "
            "aggressiveness, or take a longer log."
            for which, risk in sets.items()
            if risk and risk.unstable > RISKY
        ]


def resting_levels(model: Model, Q: Array, reference: Array) -> Array:
    """Each column's level at the equilibrium that is nearest to the set points. Ties go to the nearest to the log."""
    s, (own, inputs) = model.signals, model.balance()
    p, units = len(s.outputs), s.range[s.outputs + s.controls]
    balance = np.hstack([own, -inputs[:, : len(s.controls)]]) * units / units[:p, None]
    point, free = np.linalg.lstsq(balance, model.theta[:, 0] / units[:p])[0], scipy.linalg.null_space(balance)
    root, wanted = covariance_root(Q) * units[:p], (reference - s.mean[:p]) / units[:p]
    point += free @ np.linalg.lstsq(root @ free[:p], root @ (wanted - point[:p]), rcond=1e-10)[0]
    levels: Array = s.mean + np.pad(point * units, (0, len(s.disturbances)))
    return levels


def hedged(hedge: Hedge) -> tuple[float, float]:
    """c and the penalty."""
    for size in HEDGE * 0.5 ** np.arange(30):
        if hedge.is_stabilizable(size):
            return float(size), hedge.least_bound(size, with_offsets=False)[0]
    raise InputError("The controls can hardly stabilise the fitted plant. Check the columns, or add a control.")


def certified(hedge: Hedge, confidence: float) -> tuple[float, float, float]:
    """c, the penalty and the bound."""
    size, rows = confidence_size(hedge.model.theta.shape, confidence), len(hedge.model.rows)
    if hedge.is_stabilizable(size):
        return size, *hedge.least_bound(size, with_offsets=True)
    # The set of plants shrinks as if c were divided by the number of rows.
    factor = geometric_bisection(lambda more: hedge.is_stabilizable(size / more), 1.0, 1e6, 0.1)
    needed = float(f"{factor * rows:.2g}")
    raise InputError(
        f"The log is too short for a certificate at {100 * confidence:g}% confidence: no controller is sure to "
        f"stabilise all the plants that its {rows:,} rows allow. About {math.ceil(needed):,} such rows would do, or "
        "fewer with larger moves of the controls. Without a confidence, the design is hedged but not certified."
    )
