"""The built-in problems: the paper's three examples and three physical plants."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, psd_root
from .definition import Problem, from_dict
from .state_space import discretized


def ring(mean: ArrayLike, cov: ArrayLike, count: int) -> Array:
    """Synthetic points with exactly this mean and covariance; in two dimensions, the paper's ellipse."""
    angles = 2 * np.pi * np.arange(count) / count
    waves = [wave((i // 2 + 1) * angles) for i, wave in zip(range(np.size(mean)), cycle([np.cos, np.sin]))]
    points: Array = np.asarray(mean) + np.sqrt(2) * np.transpose(waves) @ psd_root(np.asarray(cov))
    return points


def two_state() -> Problem:
    """The paper's first example."""
    return Problem(
        name="two-state",
        A=[[1.05, 0.12], [0, 0.92]],
        B=1,
        Xi=0.35,
        Q=[1, 0.7],
        R=0.8,
        penalty=4,
        horizon=80,
        samples=ring([0.2, -0.12], [[0.05, 0.012], [0.012, 0.035]], 12),
        initial_mean=[2, -1.5],
        initial_cov=[0.25, 0.18],
    )


def robust() -> Problem:
    """The same plant at a penalty where ignoring the adversary costs a fifth more, and has no bounded worst case."""
    return two_state().replace(name="robust", penalty=0.4)


def near_threshold() -> Problem:
    """The same plant, 5% above the critical penalty."""
    return two_state().replace(name="near-threshold", penalty=0.2446)


def six_state() -> Problem:
    """The paper's second example. It gives the moments of the 18 samples, but not the points."""
    A = np.diag([1.03, 1.01, 0.99, 0.92, 0.88, 0.84]) + np.diag([0.08, 0.06, 0, 0.05, 0.04], 1)
    B = np.vstack([np.diag([1, 0.8, 0.65]), np.zeros((3, 3))])
    cov = [[0.06525, 0.05475, 0.0045], [0.05475, 0.06525, -0.0045], [0.0045, -0.0045, 0.006]]
    return Problem(
        name="six-state",
        A=A + 0.02 * np.eye(6, k=3),
        B=B,
        Xi=B * [0.36, 0.3, 0.25],
        Q=[1, 0.9, 0.8, 0.4, 0.3, 0.2],
        R=[1, 1.2, 0.9],
        penalty=0.3,
        horizon=240,
        samples=ring([0.18, -0.08, 0.05], cov, 18),
        initial_mean=[1.5, -1.2, 0.8, 0.5, -0.4, 0.3],
        initial_cov=[0.3, 0.22, 0.18, 0.1, 0.08, 0.06],
    )


def quadruple_tank() -> Problem:
    """Johansson's four tanks, linearised at the minimum-phase point. The samples are synthetic."""
    time_constant, area = np.array([62, 90, 23, 30]), np.array([28, 32, 28, 32])  # s, cm^2
    gain, split = (3.33, 3.35), (0.7, 0.6)  # cm^3 / (V s); the share that goes to the lower tank
    A = np.diag(-1 / time_constant) + np.diag(area[2:] / area[:2] / time_constant[2:], 2)
    shares = np.array([[split[0], 0], [0, split[1]], [0, 1 - split[1]], [1 - split[0], 0]])
    B = shares * gain / area[:, None]
    continuous = {
        "name": "quadruple-tank",
        "A": A,
        "B": B,
        "Xi": B,
        "Q": [1, 1, 0.1, 0.1],
        "R": 1,
        "penalty": 2,
        "horizon": 120,
        "samples": ring([0.1, -0.05], [[0.04, 0.01], [0.01, 0.03]], 24),
        "initial_mean": [2, -1.5, 0.5, -0.5],
        "initial_cov": [0.25, 0.25, 0.04, 0.04],
        "state_names": [f"level {i} (cm)" for i in (1, 2, 3, 4)],
        "control_names": [f"pump {i} (V)" for i in (1, 2)],
        "disturbance_names": [f"pump {i} error (V, synthetic)" for i in (1, 2)],
    }
    return from_dict(discretized(continuous, sample_time=5))


def two_area_grid() -> Problem:
    """Load-frequency control of two equal areas joined by a tie line. The samples are synthetic."""
    gain, inertia, turbine, governor, droop, tie = 120, 20, 0.3, 0.08, 2.4, 0.545  # Hz/pu, s, s, s, Hz/pu
    area = [
        [-1 / inertia, gain / inertia, 0],
        [0, -1 / turbine, 1 / turbine],
        [-1 / (droop * governor), 0, -1 / governor],
    ]
    A, B, Xi = np.zeros((7, 7)), np.zeros((7, 2)), np.zeros((7, 2))
    for i, export in enumerate((1, -1)):
        f = 3 * i
        A[f : f + 3, f : f + 3] = area
        A[f, 6], A[6, f] = -export * gain / inertia, export * tie
        B[f + 2, i], Xi[f, i] = 1 / governor, -gain / inertia
    per_area = ("frequency {} (Hz)", "turbine power {} (pu)", "valve {} (pu)")
    continuous = {
        "name": "two-area-grid",
        "A": A,
        "B": B,
        "Xi": Xi,
        "Q": [1, 0, 0, 1, 0, 0, 1],
        "R": 1,
        "penalty": 8,
        "horizon": 100,
        "samples": ring([0.01, -0.005], [[1e-4, 2e-5], [2e-5, 6e-5]], 24),
        "initial_mean": [-0.05, 0, 0, 0.02, 0, 0, 0],
        "initial_cov": [4e-4, 0, 0, 4e-4, 0, 0, 1e-5],
        "state_names": [*(name.format(i) for i in (1, 2) for name in per_area), "tie-line power (pu)"],
        "control_names": [f"set point {i} (pu)" for i in (1, 2)],
        "disturbance_names": [f"load {i} (pu, synthetic)" for i in (1, 2)],
    }
    return from_dict(discretized(continuous, sample_time=0.1))


def sensor() -> Problem:
    """The paper's plant with one noisy sensor. LQG with its Kalman filter has no bounded worst case."""
    return two_state().replace(name="sensor", penalty=5, C=[[1, 0]], sensor_cov=0.01)


def building() -> Problem:
    """A heated room through a week, hour by hour. The samples are synthetic: a cold day, with the sun from 7 to 17."""
    air, mass = 1.5, 12  # kWh/K
    inner, air_loss, mass_loss = 0.8, 0.12, 0.06  # kW/K
    windows = 4e-3  # kW for each W/m^2 of sunshine
    hours = np.arange(24)
    outdoors = 3 - 3 * np.cos(2 * np.pi * (hours - 3) / 24)
    sunshine = 200 * np.maximum(np.sin(np.pi * (hours - 7) / 10), 0) * (abs(hours - 12) < 5)
    samples = [
        ring([degrees, sun], np.diag([3.0, sun / 2]) ** 2, 12) for degrees, sun in zip(outdoors, sunshine, strict=True)
    ]
    set_point = np.where((hours >= 7) & (hours < 22), 21.0, 17.0)
    continuous = {
        "name": "building",
        "A": np.array([[-inner - air_loss, inner], [inner, -inner - mass_loss]]) / [[air], [mass]],
        "B": [1 / air, 0],
        "Xi": [[air_loss / air, windows / air], [mass_loss / mass, 0]],
        "Q": [1, 0],
        "R": 0.05,
        "penalty": 0.02,
        "horizon": 168,
        "period": 24,
        "samples": samples,
        "state_reference": np.column_stack([set_point, set_point]),
        "control_min": 0,
        "control_max": 5,
        "initial_mean": [18, 18],
        "initial_cov": [1, 0.25],
        "stage_duration": 3600,
        "state_names": ["air (C)", "mass (C)"],
        "control_names": ["heater (kW)"],
        "disturbance_names": ["outdoors (C, synthetic)", "sunshine (W/m^2, synthetic)"],
    }
    return from_dict(discretized(continuous, sample_time=1))


PRESETS: dict[str, Callable[[], Problem]] = {
    "robust": robust,
    "two-state": two_state,
    "near-threshold": near_threshold,
    "six-state": six_state,
    "quadruple-tank": quadruple_tank,
    "two-area-grid": two_area_grid,
    "building": building,
    "sensor": sensor,
}
