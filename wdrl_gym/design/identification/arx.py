"""The ARX model, with outputs y, controls u and measured disturbances d, each taken from its mean:

    y[t+1] = Theta z[t] + e[t],    z = (1, y[t], y[t-1], ..., u[t-delay], u[t-delay-1], ..., and so for d)

With G = Z'Z and the residuals' covariance L L', the error of Theta is about L N G^-1/2, for a standard normal N.
Each input has its own delay. The disturbances follow an autoregression of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.stats

from ...arrays import Array
from ...problem import Problem
from ..regression import poles_of, regress, unexplained
from .signals import Signals, Term, lagged

ROUNDING = 1e-9  # of a signal's range. A residual counts as at least this large, so that an exact log has a fit.
DRAWS = 200  # plausible plants
MOST_SAMPLES = 10_000  # residuals in a problem. It takes the latest.


class Structure(NamedTuple):
    """How many values of the outputs the model uses, and which lags of each control and then of each disturbance."""

    order: int
    windows: tuple[range, ...]

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(window.start for window in self.windows)

    def terms(self, signals: Signals) -> list[Term]:
        inputs = enumerate(self.windows, len(signals.outputs))
        return lagged(signals.outputs, self.order) + [(column, lag) for column, window in inputs for lag in window]

    def disturbance_terms(self, signals: Signals) -> list[Term]:
        """Those from which the disturbances are predicted."""
        return lagged(signals.disturbances, max(map(len, self.windows[len(signals.controls) :]), default=0))

    def with_window(self, i: int, delay: int, count: int) -> "Structure":
        return self._replace(windows=(*self.windows[:i], range(delay, delay + count), *self.windows[i + 1 :]))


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
    disturbance_theta: Array  # (k, disturbance terms)

    @cached_property
    def terms(self) -> list[Term]:
        return self.structure.terms(self.signals)

    @property
    def delay(self) -> int:
        """The dead time that all the controls have."""
        return min(self.structure.delays[: len(self.signals.controls)])

    @cached_property
    def states(self) -> list[Term]:
        """Those of its `problem`: every value that a term needs now or later, from after that dead time."""
        s = self.signals
        longest = dict(sorted(self.terms + self.structure.disturbance_terms(s)))
        inputs = [(column, lag) for column in s.controls for lag in range(self.delay + 1, longest[column] + 1)]
        inputs += [(column, lag) for column in s.disturbances for lag in range(longest[column] + 1)]
        return lagged(s.outputs, self.structure.order) + inputs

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
        return poles_of(self.theta[:, 1 : 1 + len(self.theta) * self.structure.order])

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
        s, states, delay = self.signals, self.states, self.delay
        n, measured = len(states), s.outputs + s.disturbances
        known = states + lagged(s.controls, 1, delay)
        C = np.eye(n)[[states.index((column, 0)) for column in measured]]
        theta = scipy.linalg.block_diag(self.theta[:, 1:], self.disturbance_theta)
        newest = theta @ selection(self.terms + self.structure.disturbance_terms(s), known)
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
    own_terms, size, p = structure.disturbance_terms(signals), 1 + len(terms), len(signals.outputs)
    columns = terms + own_terms + lagged(measured, 1, -1)
    rows = signals.rows(columns)
    rows = rows[rows < stop]
    regressors, targets = np.hsplit(signals.root(columns, rows), [-len(measured)])
    coefficients, rank = regress(regressors[:, :size], targets[:, :p])
    if rank < size or len(rows) < size + p:
        return None
    own = _disturbance_model(signals, regressors[:, size:], targets[:, p:])
    prediction = scipy.linalg.block_diag(coefficients.T, own)
    cov = residual_cov(signals, measured, targets - regressors @ prediction.T, len(rows) - size)
    noise = np.linalg.cholesky(cov[:p, :p])
    channel = scipy.linalg.block_diag(noise, np.diag(np.sqrt(cov.diagonal()[p:])))
    latest = signals.matrix(columns, rows[-MOST_SAMPLES:]) @ np.vstack([-prediction.T, np.eye(len(measured))])
    latest = (latest - latest.mean(axis=0)) * np.sqrt(len(rows) / (len(rows) - size))  # A fit flatters its own rows.
    samples = scipy.linalg.solve_triangular(channel, latest.T, lower=True).T
    spread = scipy.linalg.solve_triangular(regressors[:size, :size], np.eye(size))
    return Model(signals, structure, coefficients.T, noise, spread, rows, samples, channel, own)


def _disturbance_model(signals: Signals, regressors: Array, targets: Array) -> Array:
    """An autoregression about their means. A trend is made to die down over the length of the log."""
    if not signals.disturbances:
        return np.zeros((0, 0))
    theta, slowest = regress(regressors, targets)[0].T, 1 - 1 / len(signals.deviations)
    growth, lags = np.abs(poles_of(theta)).max(), 1 + np.arange(theta.shape[1]) // len(theta)
    damped: Array = theta * (slowest / max(growth, slowest)) ** lags
    return damped


def whiteness(model: Model) -> tuple[float, float]:
    """Whether further past values of the columns predict the residuals.

    It returns the p-value of their doing so by chance, and the share of the residuals' variance that they explain.
    """
    s, (order, windows) = model.signals, model.structure
    for more in range(int(np.clip(len(model.rows) // (10 * len(s.names)), 1, 10)), 0, -1):
        wider = Structure(order + more, tuple(range(window.stop + more) for window in windows)).terms(s)
        if 2 * len(rows := s.rows(wider)) >= len(model.rows):
            break
    terms, size = model.terms + [term for term in wider if term not in model.terms], model.theta.shape[1]
    regressors, targets = np.hsplit(s.root(terms + lagged(s.outputs, 1, -1), rows), [1 + len(terms)])
    residuals = unexplained(regressors[:, :size], targets)
    coefficients, rank = regress(regressors, residuals)
    if rank <= size:
        return 1.0, 0.0
    predicted, cov = regressors @ coefficients, residual_cov(s, s.outputs, residuals, len(rows) - size)
    statistic = np.trace(np.linalg.solve(cov, predicted.T @ predicted))  # Pillai's trace
    p_value = scipy.stats.chi2.sf(statistic, len(s.outputs) * (rank - size))
    return float(p_value), float(statistic / len(s.outputs) - (rank - size)) / (len(rows) - size)
