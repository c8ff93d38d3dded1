"""`fit_plant`, and the designs that its result makes."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError, WDRLWarning, unknown
from ...io import Columns
from ...problem import Problem, checks, limit_pair
from ...solver import Integral, integral_weights, wants_integral
from ..export import designed
from .arx import Model, Structure, fitted, whiteness
from .design import CERTIFICATE, Design, certified, hedged, resting_levels
from .excitation import feedback_doubt, gain_doubt, regularity_doubt, require_movement, undetermined
from .hedging import Hedge
from .quality import FreeRun, free_run, gains, time_constants
from .signals import read_signals
from .structures import Search

TOLERATED = 1 / 3  # of an output's range. By default that error costs as much as a control's whole range.
WHITE = 0.01  # the p-value below which the residuals are not white
WORSE = 2  # A model whose errors are larger by this factor is ruled out.
OTHERS = 2  # orders, and as many delays, for the evidence
NOT_WHITE = (
    "The residuals are not white (p = {p:.2g}): further past values would predict {share:.0%} of their variance. A few "
    "percent is usual with a noisy sensor. More points to a disturbance, a nonlinearity or a long dead time that the "
    "model lacks. Its uncertainty is then understated."
)


@dataclass(frozen=True, eq=False)
class Fit:
    """An ARX model of a plant, and how good it is.

    Attributes:
        order: how many past values of each output it uses.
        delays, delay: the dead time of each input in stages, by name; and the shortest among the controls. With no
            dead time, a row's inputs first show in the next row's outputs.
        whiteness: the p-value of a test that the residuals are white.
        refusal: why no controller can be designed from this log, and what experiment would help. Otherwise None.
        notes: doubts about the model.
        problem: the model as an ordinary problem, with the default weights and the log's mean as its set point.
        gains, gain_intervals: the steady change of each output (rows) for a unit of each control and then each
            disturbance (columns); and the two ends of its 90% interval.
        time_constants: the slowest first, in seconds if the log's times have a unit and otherwise in stages. One that
            is negative belongs to a mode that grows.
        free_run: a simulation of the last rows. None if the rows before them are too few, or lack movement.
    """

    order: int
    delay: int
    delays: dict[str, int]
    whiteness: float
    refusal: str | None
    notes: list[str]
    _model: Model = field(repr=False)
    _structures: list[Structure] = field(repr=False)

    @cached_property
    def problem(self) -> Problem:
        Q, R = self._weights(None, None)
        return self._model.problem(Q, self._model.signals.mean, R=R)

    def _weights(self, Q: ArrayLike | None, R: ArrayLike | None) -> tuple[Array, Array]:
        s = self._model.signals
        Q = checks.weight("Q", (TOLERATED * s.range[s.outputs]) ** -2 if Q is None else Q, len(s.outputs))
        return Q, checks.weight("R", s.range[s.controls] ** -2 if R is None else R, len(s.controls))

    @property
    def gains(self) -> Array:
        return np.array(gains(self._model)[0])

    @property
    def gain_intervals(self) -> Array:
        return gains(self._model)[1:]

    @property
    def time_constants(self) -> Array:
        return time_constants(self._model) * (self._model.signals.stage or 1)

    @cached_property
    def free_run(self) -> FreeRun | None:
        return free_run(self._model)

    @cached_property
    def _others(self) -> list[Model]:
        """The best fits with another order, and with another delay. If both were given, those next to them."""
        best = self._model.structure
        (delay, *_), count = best.delays, len(best.windows[0])
        nearby = [best._replace(order=best.order + 1), *(best.with_window(0, abs(delay + by), count) for by in (1, -1))]
        ranked, others, m = [*self._structures, *nearby], [], len(self._model.signals.controls)
        for keys in ([(each.order,) for each in ranked], [each.delays[:m] for each in ranked]):
            firsts: dict[Any, Structure] = {}
            for key, each in zip(keys, ranked, strict=True):
                firsts.setdefault(key, each)
            others += [*firsts.values()][1 : 1 + OTHERS]
        models = filter(None, (fitted(self._model.signals, each) for each in dict.fromkeys(others)))
        return [each for each in models if np.all(each.noise.diagonal() <= WORSE * self._model.noise.diagonal())]

    def design(
        self,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        integral: Integral = False,
        confidence: float | None = None,
        *,
        aggressiveness: float = 1.0,
        kind: str = "stationary",
        control_min: ArrayLike | None = None,
        control_max: ArrayLike | None = None,
        control_rate_max: ArrayLike | None = None,
        output_min: ArrayLike | None = None,
        output_max: ArrayLike | None = None,
    ) -> Design:
        """A controller that is hedged against the model's error or, with a `confidence` such as 0.95, certified.

        Args:
            Q, R: the weights on the outputs' distance from their set points, and on the controls' distance from the
                values that hold those. By default an output costs 1 when it is off by a third of its range in the
                log, and a control when it is off by all of its range.
            reference: the outputs' set points; by default their means in the log.
            integral: integral action on the outputs that have a weight, or on those that are named.
            aggressiveness: R is divided by its square.
            kind: "stationary", or "mpc[:H[:MARGIN]]" to plan for the limits.
            control_min, control_max, control_rate_max: as for `Problem`.
            output_min, output_max: soft limits, which MPC plans for.
        """
        if self.refusal:
            raise InputError(self.refusal)
        if str(kind).partition(":")[0] not in ("stationary", "mpc"):
            raise unknown("kind of controller", kind, ("stationary", "mpc"))
        if confidence is not None and not 0 < checks.nonnegative("confidence", confidence) <= 0.999:
            raise InputError(f"confidence must be a share of at most 0.999, such as 0.95, got {confidence}.")
        model, s = self._model, self._model.signals
        p, outputs = len(s.outputs), tuple(s.named(s.outputs))
        Q, R = self._weights(Q, R)
        if not (Q.any() and checks.nonnegative("aggressiveness", aggressiveness)):
            raise InputError("Q and aggressiveness must not be zero, or there is nothing to control. Raise them.")
        reference = checks.numeric("reference", s.mean[:p] if reference is None else reference)
        reference = checks.vector("reference", reference if reference.ndim else np.full(p, reference), p)
        sums = _sums(model, Q, integral)
        is_held = np.isin(outputs, list(sums or outputs))
        rest = resting_levels(model, Q * is_held * is_held[:, None], reference)
        keys = {"control_min": control_min, "control_max": control_max, "control_rate_max": control_rate_max}
        keys["R"] = R / aggressiveness**2
        output_limits = limit_pair("output", output_min, output_max, outputs)
        plant_of = partial(_plant, Q, np.append(reference, rest[p:]), output_limits, keys)
        hedge = Hedge(model, plant_of(model), rest, sums)

        doubts, bound, is_white = self.notes + _doubts(hedge, Q), None, self.whiteness >= WHITE
        if confidence is not None and not is_white:
            doubts.append("Since the residuals are not white, the design is only hedged, and has no certificate.")
        if kind == "stationary" and np.isfinite(output_limits).any():
            doubts.append("Only MPC plans for the limits of the outputs. To keep to them, choose the kind mpc.")
        if confidence is not None and is_white:
            size, penalty, bound = certified(hedge, confidence)
        else:
            size, penalty = hedged(hedge)
        for doubt in doubts:
            warnings.warn(doubt, WDRLWarning, stacklevel=2)
        notes = (
            [CERTIFICATE.format(confidence=100 * confidence, cost=bound)] if confidence and bound is not None else []
        )
        game = hedge.game(size, penalty)
        policy, name = designed(game, kind, integral=sums), kind.partition(":")[0]
        return Design(
            policy, game, hedge.plain, size, confidence, bound, notes + doubts, name, hedge, self._others, plant_of
        )


def _plant(Q: Array, levels: Array, output_limits: tuple[Array, Array], keys: dict[str, Any], model: Model) -> Problem:
    for key, limits, absent in zip(("state_min", "state_max"), output_limits, (-np.inf, np.inf), strict=True):
        if np.isfinite(limits).any():
            keys = keys | {key: np.pad(limits, (0, len(model.states) - len(Q)), constant_values=absent)}
    return model.problem(Q, levels, **keys)


def _sums(model: Model, Q: Array, integral: Integral) -> dict[str, float]:
    """The weights of integral action. They are set before the hedge adds to Q."""
    if not wants_integral(integral):
        return {}
    s = model.signals
    weighted = [name for name, weight in zip(s.names, Q.diagonal(), strict=False) if weight]
    slowest = model.problem(Q, s.mean, R=1, input_delay=max(model.structure.delays[: len(s.controls)]))
    return integral_weights(slowest, weighted if isinstance(integral, bool | np.bool_) else integral)


def _doubts(hedge: Hedge, Q: Array) -> list[str]:
    """On where the plant is to rest."""
    s, rest, plant, doubts = hedge.model.signals, hedge.rest, hedge.plain, []
    for i, wanted in zip(s.outputs, plant.state_reference, strict=False):
        if Q[i, i] and abs(rest[i] - wanted) > 0.25 * s.range[i]:
            doubts.append(f"The controls cannot hold all the set points: {s.names[i]} will rest at {rest[i]:.4g}.")
        if max(rest[i] - s.log.values[:, i].max(), s.log.values[:, i].min() - rest[i]) > 0.1 * s.range[i]:
            doubts.append(f"{s.names[i]} never came near {rest[i]:.4g} in the log, so the model may not hold there.")
    for i, low, high in zip(s.controls, plant.control_min, plant.control_max, strict=True):
        if not low <= rest[i] <= high:
            doubts.append(
                f"By the model, the set points need {s.names[i]} at {rest[i]:.4g}, which is beyond its limits."
            )
    return doubts


def fit_plant(
    log: Any,
    outputs: Columns,
    controls: Columns,
    disturbances: Columns = (),
    order: int | str = "auto",
    delay: int | Sequence[int] | str = "auto",
    **settings: Any,
) -> Fit:
    """Fit an ARX model with an intercept to a log, by least squares and never across a gap.

    Args:
        log: a file, a data frame, a dict of columns, an array, or the result of `read_samples`. In each row, the
            outputs are read first, and the controls are then applied until the next row.
        outputs, controls, disturbances: their columns, by name or by position from 1. The disturbances are those that
            the controller will measure.
        order, delay: "auto" chooses them by prediction on rows that are held out. Each control may have a delay.
        settings: for a file, those of `read_samples`.
    """
    signals = read_signals(log, outputs, controls, disturbances, settings)
    m, inputs = len(signals.controls), signals.names[len(signals.outputs) :]
    given = None if _is_auto(delay) else [checks.whole("delay", each, 0, 1000) for each in np.ravel(delay).tolist()]
    if given is not None and len(given) not in (1, m):
        raise InputError(f"delay must be one number, or one for each of the {m} controls, got {delay}.")
    require_movement(signals)
    search = Search(
        signals, None if _is_auto(order) else checks.whole("order", order, 1, 200), given and given * (m // len(given))
    )
    structures = search.ranked()
    if not structures or (model := fitted(signals, structures[0])) is None:
        raise undetermined(signals)
    (p_value, share), delays = whiteness(model), dict(zip(inputs, model.structure.delays, strict=True))
    notes = [NOT_WHITE.format(p=p_value, share=share)] * (p_value < WHITE)
    for name, window, tried in zip(inputs, model.structure.windows, search.delays, strict=True):
        if window.start >= tried[-1] > tried[0]:
            notes.append(f"The dead time of {name} is the longest that was tried. Give a longer delay, or resample.")
    refusal = feedback_doubt(signals) or regularity_doubt(signals) or gain_doubt(model, search.delays) or None
    return Fit(model.structure.order, model.delay, delays, p_value, refusal, notes, model, structures)


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"
