import copy
import pickle

import control
import numpy as np
import pytest
import scipy.signal
from scipy.integrate import solve_ivp
from support import close, scalar

import wdrl_gym as wdrl


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, r"A must be square, got shape \(2, 3\)"),
        ({"A": [[1, 2], [3]]}, "A must be rectangular"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A must be finite, got nan at index \[0, 1\]"),
        ({"A": [[1j, 0], [0, 1]]}, "A must hold real numbers"),
        ({"B": np.ones((3, 2))}, "B must have 2 rows"),
        ({"Q": [[1, 1], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [[1e-20, 1e-20], [0, 1e-20]]}, "Q must be symmetric"),
        ({"Q": [1, -1e-6]}, "Q must be positive semidefinite"),
        ({"R": -1}, "R must be positive semidefinite"),
        ({"S": 2}, "S is too large"),
        ({"input_delay": 1.5}, "input_delay must be a whole number"),
        ({"control_rate_max": 0}, "control_rate_max must be positive"),
        ({"state_min": 1, "state_max": 0}, "state_min must be below state_max"),
        ({"penalty": 0}, "penalty must be a positive number"),
        ({"penalty": np.nan}, "penalty must be a positive number"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": True}, "horizon must be a whole number"),
        ({"samples": np.ones((2, 12))}, "samples must have 2 columns"),
        ({"samples": np.ones((5, 3, 2))}, "given for 5 stages, but horizon is 80"),
        ({"samples": []}, "samples is empty"),
        ({"samples": np.ma.masked_equal([[1.0, 2.0]], 2)}, "samples must hold real numbers"),
        ({"initial_mean": [1, 2, 3]}, "initial_mean must be a vector of 2"),
        ({"state_names": ["one"]}, "state_names must be a list of 2"),
        ({"horizn": 3}, "Did you mean 'horizon'"),
    ],
)
def test_bad_input_names_the_field(p, changes, message):
    with pytest.raises(ValueError, match=message):
        p.replace(**changes)


def test_it_is_immutable_and_owns_its_arrays():
    A = np.eye(1)
    problem = scalar(A=A)
    A[0, 0] = 9
    for same in (problem, pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert (same, hash(same)) == (scalar(), hash(scalar()))
        with pytest.raises(AttributeError, match="replace"):
            same.penalty = 1
        with pytest.raises(ValueError, match="read-only"):
            same.samples[0, 0] = 1


def test_qf_follows_q_unless_given():
    assert (scalar().replace(Q=7).Qf.item(), scalar(Qf=1).replace(Q=7).Qf.item()) == (7, 1)


def test_the_samples_moments_are_computed_once(p):
    assert p.replace(penalty=1).sample_cov.base is p.sample_cov.base
    six = wdrl.load_problem("six-state")
    assert six.samples.shape == (18, 3)
    close(six.sample_mean, [0.18, -0.08, 0.05], 1e-14)
    close(six.sample_cov, [[0.06525, 0.05475, 0.0045], [0.05475, 0.06525, -0.0045], [0.0045, -0.0045, 0.006]], 1e-14)


REST = {"Q": 1, "R": 1, "penalty": 9, "horizon": 5, "samples": [0, 1]}


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
def test_state_space_objects_are_held_for_one_sample(make):
    system = make([[0, 1], [0, 0]], [[0, 1], [1, 0]], np.eye(2), np.zeros((2, 2)))
    p = wdrl.from_state_space(system, sample_time=0.5, disturbance_inputs=[1], **REST)
    close(np.hstack([p.A, p.B, p.Xi]), [[1, 0.5, 0.125, 0.5], [0, 1, 0.5, 0]])
    discrete = make(p.A, p.B, np.eye(2), np.zeros((2, 1)), dt=0.5)
    assert wdrl.from_state_space(discrete, Xi=p.Xi, **REST) == p
    assert p.stage_duration == 0.5
    with pytest.raises(wdrl.InputError, match="Pass sample_time"):
        wdrl.from_state_space(system, Xi=1, **REST)
    with pytest.raises(wdrl.InputError, match="already sampled"):
        wdrl.from_state_space(discrete, sample_time=1, Xi=1, **REST)


def tanks(h, v, error):
    v1, v2 = 3.33 * (v[0] + error[0]), 3.35 * (v[1] + error[1])
    return [
        -h[0] / 62 + h[2] / 23 + 0.7 * v1 / 28,
        -h[1] / 90 + h[3] / 30 + 0.6 * v2 / 32,
        -h[2] / 23 + 0.4 * v2 / 28,
        -h[3] / 30 + 0.3 * v1 / 32,
    ]


def areas(x, u, load):
    rates = []
    for (f, power, valve), i, export in ((x[:3], 0, x[6]), (x[3:6], 1, -x[6])):
        rates += [(120 * (power - load[i] - export) - f) / 20, (valve - power) / 0.3, (u[i] - f / 2.4 - valve) / 0.08]
    return [*rates, 0.545 * (x[0] - x[3])]


@pytest.mark.parametrize(("name", "rates", "period"), [("quadruple-tank", tanks, 5), ("two-area-grid", areas, 0.1)])
def test_the_physical_presets_follow_their_equations(name, rates, period):
    p, rng = wdrl.load_problem(name), np.random.default_rng(0)
    x, u, w = (rng.standard_normal(size) for size in (p.n_states, 2, 2))
    integrated = solve_ivp(lambda _, state: rates(state, u, w), (0, period), x, rtol=1e-11, atol=1e-12).y[:, -1]
    close(p.A @ x + p.B @ u + p.Xi @ w, integrated, 1e-8)
    assert all("synthetic" in each for each in p.disturbance_names)
