"""The ARX model, with outputs y, controls u and measured disturbances d, each taken from its mean:

    y[t+1] = Theta z[t] + e[t],    z = (1, y[t], y[t-1], ..., u[t-delay], u[t-delay-1], ..., d[t], d[t-1], ...)

With G = Z'Z and the residuals' covariance L L', the error of Theta is about L N G^-1/2, for a standard normal N.
The disturbances follow an autoregression of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.stats

from ...arrays import Array
from ...problem import Problem
from .signals import Signals, Term, lagged, regress, unexplained

ROUNDING = 1e-9  # of a signal's range. A residual counts as at least this large, so that an exact log has a fit.
DRAWS = 200  # plausible plants
MOST_SAMPLES = 10_000  # residuals in a problem. It takes the latest.


class Structure(NamedTuple):
    """How many values of the outputs, the controls and the disturbances the model uses, and the dead time."""

    order: int
    delay: int
    control_lags: int
    disturbance_lags: int

    def terms(self, signals: Signals) -> list[Term]:
        controls = lagged(signals.controls, self.control_lags, self.delay)
        return lagged(signals.outputs, self.order) + controls + lagged(signals.disturbances, self.disturbance_lags)


def residual_cov(signals: Signals, columns: list[int], residuals: Array, count: int) -> Array:
    cov: Array = residuals.T @ residuals / count + np.diag(ROUNDING * signals.range[columns]) ** 2
    return cov


@dataclass(frozen=True, eq=False)
class Model:
    signals: Signals
    structure: Structure
    theta: Array  # (p, 1 + terms)
    noise: Array  # L
    spread: Array  # W, with W W' = G^-1
    rows: Any  # that were fitted
    samples: Array  # the latest residuals, of y and then of d, in the units of `channel`
    channel: Array
    disturbance_theta: Array  # (k, terms)

    @cached_property
    def terms(self) -> list[Term]:
        return self.structure.terms(self.signals)

    @cached_property
    def states(self) -> list[Term]:
        """Those of its `problem`: the terms, but for the controls that act in this stage."""
        acting = lagged(self.signals.controls, 1, self.structure.delay)
        return [term for term in self.terms if term not in acting]

    @property
    def depth(self) -> int:
        """The longest lag."""
        return max(lag for _, lag in self.terms)

    def summed(self, columns: list[int]) -> Array:
        """Theta times this adds up the coefficients of each of these columns over its lags."""
        return np.equal.outer([-1, *(column for column, _ in self.terms)], columns).astype(float)

    def drawn(self, count: int = DRAWS) -> list["Model"]:
        """Plants that the log makes plausible. The draws are seeded."""
        errors = self.noise @ np.random.default_rng(0).standard_normal((count, *self.theta.shape)) @ self.spread.T
        return [replace(self, theta=self.theta + error) for error in errors]

    def balance(self) -> tuple[Array, Array]:
        """At rest, the first matrix times y is the intercept plus the second times (u, d)."""
        s = self.signals
        own = np.eye(len(s.outputs)) - self.theta @ self.summed(s.outputs)
        return own, self.theta @ self.summed(s.controls + s.disturbances)

    def poles(self) -> Any:
        p, size = len(self.theta), len(self.theta) * self.structure.order
        return np.linalg.eigvals(np.vstack([self.theta[:, 1 : 1 + size], np.eye(size - p, size)]))

    def run(self, deviations: Array) -> Array:
        """These rows, with the outputs after row `depth` replaced by the model's own."""
        values, (columns, lags) = deviations.copy(), np.transpose(self.terms)
        for t in range(self.depth, len(values) - 1):
            values[t + 1, : len(self.theta)] = self.theta[:, 0] + self.theta[:, 1:] @ values[t - lags, columns]
        return values

    def at(self, levels: Array) -> Array:
        """The state at which each column has stayed at its level."""
        return levels[[column for column, _ in self.states]]

    def problem(self, Q: Array, levels: Array, **keys: Any) -> Problem:
        """In the log's units. `Q` weighs the outputs, and `levels` has the reference of each column."""
        s, states, delay = self.signals, self.states, self.structure.delay
        n, measured = len(states), s.outputs + s.disturbances
        known = states + lagged(s.controls, 1, delay)
        C = np.eye(n)[[states.index((column, 0)) for column in measured]]
        newest = np.vstack([self.theta[:, 1:], self.disturbance_theta]) @ selection(self.terms, known)
        plant = C.T @ newest + selection([(column, lag - 1) for column, lag in states], known)
        intercept = np.pad(self.theta[:, 0], (0, n - len(Q)))
        return Problem(
            **{
                "A": plant[:, :n],
                "B": plant[:, n:],
                "Xi": C.T @ self.channel,
                "known_input": self.at(s.mean) + intercept - plant @ s.mean[[column for column, _ in known]],
                "input_delay": delay or None,
                "C": None if n == len(measured) else C,
                "Q": np.pad(Q, (0, n - len(Q))),
                "state_reference": self.at(levels),
                "control_reference": levels[s.controls],
                "initial_mean": self.at(levels),
                "samples": self.samples,
                "penalty": np.inf,
                "horizon": int(np.clip(len(self.samples) // 20, 2, 100)),
                "stage_duration": s.stage,
                "name": s.name,
                "state_names": [s.names[column] + (f" at t-{lag}" if lag else "") for column, lag in states],
                "control_names": s.named(s.controls),
                "disturbance_names": [f"residual of {name}" for name in s.named(measured)],
                **keys,
            }
        )


def selection(wanted: list[Term], known: list[Term]) -> Array:
    """The matrix that picks the wanted terms. One that is not known gets a row of zeros."""
    return np.array([[term == each for each in known] for term in wanted], dtype=float)


def fitted(signals: Signals, structure: Structure, stop: float = np.inf) -> Model | None:
    """Least squares on the rows before `stop`. None if they do not determine it."""
    terms, measured = structure.terms(signals), signals.outputs + signals.disturbances
    rows, size, p = signals.rows(terms), 1 + len(terms), len(signals.outputs)
    rows, columns = rows[rows < stop], terms + lagged(measured, 1, -1)
    regressors, targets = np.hsplit(signals.root(columns, rows), [size])
    coefficients, rank = regress(regressors, targets[:, :p])
    if rank < size or len(rows) < size + p:
        return None
    own = _disturbance_model(signals, terms, regressors[:, 1:], targets[:, p:])
    prediction = np.vstack([coefficients.T, np.pad(own, ((0, 0), (1, 0)))])
    cov = residual_cov(signals, measured, targets - regressors @ prediction.T, len(rows) - size)
    noise = np.linalg.cholesky(cov[:p, :p])
    channel = scipy.linalg.block_diag(noise, np.diag(np.sqrt(cov.diagonal()[p:])))
    latest = signals.matrix(columns, rows[-MOST_SAMPLES:]) @ np.vstack([-prediction.T, np.eye(len(measured))])
    latest = (latest - latest.mean(axis=0)) * np.sqrt(len(rows) / (len(rows) - size))  # A fit flatters its own rows.
    samples = scipy.linalg.solve_triangular(channel, latest.T, lower=True).T
    spread = scipy.linalg.solve_triangular(regressors[:size], np.eye(size))
    return Model(signals, structure, coefficients.T, noise, spread, rows, samples, channel, own)


def _disturbance_model(signals: Signals, terms: list[Term], regressors: Array, targets: Array) -> Array:
    """An autoregression about their means. A trend is made to die down over the length of the log."""
    k, own = len(signals.disturbances), [i for i, (column, _) in enumerate(terms) if column in signals.disturbances]
    theta = np.zeros((k, len(terms)))
    if k:
        coefficients = regress(regressors[:, own], targets)[0].T
        growth = np.abs(np.linalg.eigvals(np.vstack([coefficients, np.eye(len(own) - k, len(own))]))).max()
        slowest = 1 - 1 / len(signals.deviations)
        theta[:, own] = coefficients * (slowest / max(growth, slowest)) ** (1 + np.arange(len(own)) // k)
    return theta


def whiteness(model: Model) -> float:
    """The p-value of the residuals being white: further past values of any column do not predict them."""
    s, (order, delay, control_lags, disturbance_lags) = model.signals, model.structure
    for more in range(int(np.clip(len(model.rows) // (10 * len(s.names)), 1, 10)), 0, -1):
        wider = Structure(order + more, 0, delay + control_lags + more, disturbance_lags + more).terms(s)
        if 2 * len(rows := s.rows(wider)) >= len(model.rows):
            break
    terms, size = model.terms + [term for term in wider if term not in model.terms], model.theta.shape[1]
    regressors, targets = np.hsplit(s.root(terms + lagged(s.outputs, 1, -1), rows), [1 + len(terms)])
    residuals = unexplained(regressors[:, :size], targets)
    coefficients, rank = regress(regressors, residuals)
    if rank <= size:
        return 1.0
    predicted, cov = regressors @ coefficients, residual_cov(s, s.outputs, residuals, len(rows) - size)
    statistic = np.trace(np.linalg.solve(cov, predicted.T @ predicted))  # Pillai's trace
    return float(scipy.stats.chi2.sf(statistic, len(s.outputs) * (rank - size)))
