"""The Wasserstein-penalised linear-quadratic game.

    x[t+1] = A x[t] + B u[t] + Xi w[t] + c[t]     x in R^n, u in R^m, w in R^k, t = 0 .. N-1

    cost   = E[ x[N]' Qf x[N] + sum_t ( x' Q x + u' R u - penalty * W2(law of w[t], samples)^2 ) ]

The controller minimises. The adversary sees x[t] and u[t], picks the law of w[t], and maximises.
A stage may also cost 2 x' S u. With references, the cost is of x - r[t] and u - v[t]. With sensors, the controller
sees only y = C x + noise.
"""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, unknown
from . import checks
from .empirical import empirical_law
from .series.data_frames import as_log
from .series.samples import Samples
from .stage_data import limit_pair, rate_limits, stage_lengths, stage_rows, stage_vectors

LONGEST_DELAY = 1000  # stages, each of which is a further state for every control


class Problem:
    """An immutable problem, validated once.

    Args:
        A, B, Xi: the plant, (n, n), (n, m) and (n, k). A scalar B or Xi is that multiple of the identity.
        Q, R, Qf: the weights, each a matrix, a diagonal or a scalar. Qf follows Q unless given.
        S: the cross term, (n, m). R may be singular wherever R + B'PB is definite.
        penalty: lambda, the adversary's price for each unit of W2^2. `math.inf` gives plain LQG.
        horizon: N, the number of stages.
        samples: measured disturbances, (M, k), or a set for each stage or phase. They are not centred. The columns
            of a data frame or of `read_samples` are matched with `disturbance_names`, and its times with the phases.
        initial_mean, initial_cov: x[0] is Gaussian; both default to zero.
        period: the length of a cycle. Data with this many rows repeat: stage t uses row t % period.
        state_reference, control_reference, known_input: r, v and c. Each is one vector, a cycle, or a row for each
            stage. The last state is held against r[N], which is r[N - 1] if there are just N rows.
        control_min, control_max: the environments clip the control to these. The solver leaves them out.
        control_rate_max: the most that a control can change in one stage. It applies wherever those limits do.
        state_min, state_max: soft limits. MPC plans for them, and reports count the violations.
        input_delay: a control acts so many stages after it is chosen. Before stage 0 the controls were at their
            first reference, within their limits.
        C, sensor_cov: the sensors, (p, n), and the covariance of their Gaussian noise. Given only one of the two,
            C is the identity, or the noise zero.
        stage_duration: the seconds between two stages, with which a log's times are compared.
        name, state_names, control_names, disturbance_names: labels for reports.

    Each argument is a read-only attribute. So are the sizes `n_states`, `n_controls`, `n_disturbances`
    and `n_outputs`.
    """

    _robot: Any = None  # see `RobotProblem`

    def __init__(
        self,
        *,
        A: ArrayLike,
        B: ArrayLike,
        Xi: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        Qf: ArrayLike | None = None,
        penalty: float,
        horizon: int,
        samples: ArrayLike,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
        period: int | None = None,
        state_reference: ArrayLike | None = None,
        control_reference: ArrayLike | None = None,
        known_input: ArrayLike | None = None,
        control_min: ArrayLike | None = None,
        control_max: ArrayLike | None = None,
        C: ArrayLike | None = None,
        sensor_cov: ArrayLike | None = None,
        stage_duration: float | None = None,
        name: str = "problem",
        state_names: Iterable[str] | None = None,
        control_names: Iterable[str] | None = None,
        disturbance_names: Iterable[str] | None = None,
        S: ArrayLike | None = None,
        input_delay: int | None = None,
        control_rate_max: ArrayLike | None = None,
        state_min: ArrayLike | None = None,
        state_max: ArrayLike | None = None,
    ) -> None:
        arguments = dict(locals())
        self._defaulted = frozenset(key for key in KEYS if arguments[key] is None)
        self.A = checks.square("A", A)
        self.n_states = n = len(self.A)
        self.B = checks.channel("B", B, n)
        self.Xi = checks.channel("Xi", Xi, n)
        self.n_controls: int = self.B.shape[1]
        self.n_disturbances: int = self.Xi.shape[1]
        self.Q = checks.weight("Q", Q, n)
        self.R = checks.weight("R", R, self.n_controls)
        self.S = checks.cross_term(S, self.Q, self.R)
        self.Qf = self.Q if Qf is None else checks.weight("Qf", Qf, n)
        self.penalty = checks.penalty(penalty)
        self.horizon = checks.whole("horizon", horizon)
        self.initial_mean = checks.vector("initial_mean", np.zeros(n) if initial_mean is None else initial_mean, n)
        self.initial_cov = checks.weight("initial_cov", 0 if initial_cov is None else initial_cov, n)
        self.stage_duration = None if stage_duration is None else checks.nonnegative("stage_duration", stage_duration)
        (self.name,) = checks.labels("name", name, "problem ", 1)
        self.state_names = checks.labels("state_names", state_names, "x", n)
        self.control_names = checks.labels("control_names", control_names, "u", self.n_controls)
        self.disturbance_names = checks.labels("disturbance_names", disturbance_names, "w", self.n_disturbances)
        self.period = None if period is None else checks.whole("period", period)
        lengths = stage_lengths(self.period, self.horizon)
        with_end = lengths | {self.horizon + 1: "the stages and the end"}

        def staged(key: str, size: int, lengths: dict[int, str]) -> Array:
            return stage_vectors(key, stage_rows(arguments, key, size), size, lengths)

        self.state_reference = staged("state_reference", n, with_end)
        self.control_reference = staged("control_reference", self.n_controls, lengths)
        self.known_input = staged("known_input", n, lengths)
        self.control_min, self.control_max = limit_pair("control", control_min, control_max, self.control_names)
        self.state_min, self.state_max = limit_pair("state", state_min, state_max, self.state_names)
        self.control_rate_max = rate_limits(control_rate_max, self.n_controls)
        self.input_delay = checks.whole("input_delay", 0 if input_delay is None else input_delay, 0, LONGEST_DELAY)
        self.C: Array | None = None
        self.sensor_cov: Array | None = None
        self.n_outputs = n
        if C is not None or sensor_cov is not None:
            self.C = checks.sensors(1 if C is None else C, n)
            self.n_outputs = len(self.C)
            self.sensor_cov = checks.weight("sensor_cov", 0 if sensor_cov is None else sensor_cov, self.n_outputs)
        self._law = empirical_law(
            samples, self.n_disturbances, self.horizon, self.period, given_names(self), self.stage_duration
        )
        self.samples: Array = self._law.points if self._law.by_stage else self._law.points[0]
        self._sealed = True

    @property
    def stationary(self) -> bool:
        """Whether the samples have the same mean and covariance at every stage."""
        return len(self._law.mean) == 1

    @property
    def sample_mean(self) -> Array:
        """The paper's d: (k,), or a row for each stage or phase unless the problem is stationary."""
        return self._law.mean[0] if self.stationary else self._law.mean

    @property
    def sample_cov(self) -> Array:
        """The paper's Sigma, with divisor M: (k, k), or one for each row of `sample_mean`."""
        return self._law.cov[0] if self.stationary else self._law.cov

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild this problem. Those left at their default are omitted."""
        return {key: getattr(self, key) for key in KEYS if key not in self._defaulted}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed."""
        return from_dict({**self.to_dict(), "samples": self._law, **changes})

    def __setattr__(self, key: str, value: object) -> None:
        if "_sealed" in self.__dict__:
            self.__delattr__(key)
        super().__setattr__(key, value)

    def __delattr__(self, key: str) -> NoReturn:
        raise AttributeError(f"A Problem is immutable: use problem.replace({key}=...).")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and all(
            np.array_equal(getattr(self, key), getattr(other, key)) for key in (*KEYS, "_robot")
        )

    def __hash__(self) -> int:
        return hash((self.name, self.penalty, self.horizon, self.samples.shape))

    def __reduce__(self) -> tuple[Any, ...]:
        return from_dict, ({**self.to_dict(), "samples": self._law.log or self.samples},)

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.n_states} states, {self.n_controls} controls, "
            f"{self.n_disturbances} disturbances, penalty {self.penalty:g}, horizon {self.horizon}>"
        )


_PARAMETERS = inspect.signature(Problem).parameters
KEYS = tuple(_PARAMETERS)


def from_dict(values: Mapping[str, Any]) -> Problem:
    """A problem from its arguments, with unknown and missing keys explained."""
    for key in values:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    missing = [key for key, p in _PARAMETERS.items() if p.default is p.empty and key not in values]
    if missing:
        raise InputError(f"The problem has no {', '.join(missing)}. Add what is missing.")
    return Problem(**values)


def given_names(problem: Problem) -> tuple[str, ...] | None:
    """The disturbances' names, unless they are only the default ones."""
    return None if "disturbance_names" in problem._defaulted else problem.disturbance_names


def log_for(problem: Problem, series: Any) -> Samples:
    """A recorded series of the problem's disturbances; by default its own samples."""
    if series is None and problem._law.log is not None:
        return problem._law.log
    if series is None and problem.samples.ndim == 3:
        raise InputError(
            f"The samples of {problem.name} are a set for each stage, and not a series in time order. "
            "Give a log: series in Python, or --samples."
        )
    rows = problem.samples if series is None else series
    return as_log("series", rows, problem.n_disturbances, given_names(problem), problem.stage_duration)


def checked(problem: object) -> Problem:
    """The argument of a public function, which must be a `Problem`."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, got {problem!r:.60}. Pass load_problem(...).")
    return problem
