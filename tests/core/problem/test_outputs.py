"""Cross terms, standard plants, transfer functions and outputs in files."""

import json
import math
import warnings

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
from support import DATA, close, needs_data, scalar

import wdrl_gym as wdrl
from wdrl_agents import StationaryAgent

REST = {"penalty": math.inf, "horizon": 30}


def unit_samples(k):
    return np.sqrt(k) * np.vstack([np.eye(k), -np.eye(k)])


def standard_plant(A, B1, B2, C1, D11, D12, C, D21, **_):
    """The system, from (w, u) to (z, y), with the arguments that say so."""
    D = np.block([[D11, D12], [D21, np.zeros((len(C), B2.shape[1]))]])
    keys = {"disturbance_inputs": range(B1.shape[1]), "performance_outputs": range(len(C1)), "sample_time": 0.1}
    system = control.ss(A, np.hstack([B1, B2]), np.vstack([C1, C]), D)
    return system, keys | REST | {"samples": unit_samples(B1.shape[1])}, range(len(C1), len(D))


def invented(seed):
    rng = np.random.default_rng(seed)
    shapes = {
        "A": (3, 3),
        "B1": (3, 2),
        "B2": (3, 1),
        "C1": (3, 3),
        "D11": (3, 2),
        "D12": (3, 1),
        "C": (2, 3),
        "D21": (2, 2),
    }
    blocks = {key: rng.standard_normal(shape) for key, shape in shapes.items()}
    return blocks | {"D11": blocks["D11"] * (seed % 2)}


def published(name):
    return {
        key: np.array(value, float)
        for key, value in scipy.io.loadmat(DATA / f"controlgym/{name}.mat").items()
        if key[0] in "ABCD"
    }


@pytest.mark.filterwarnings("ignore:This steady state is not the limit")  # In he1 the controls can cancel the cost.
@pytest.mark.parametrize("name", [0, 1, *(pytest.param(each, marks=needs_data) for each in ("ac1", "ac3", "he1"))])
def test_a_standard_plant_against_scipy_and_the_norms_of_its_loop(name):
    blocks = published(name) if isinstance(name, str) else invented(name)
    if name == "ac1":  # Its third control is free, and the others cancel the cost, so no gain is better than another.
        system, keys, _ = standard_plant(**blocks)
        with pytest.raises(wdrl.InputError, match="Give every control some weight"):
            wdrl.steady_state(wdrl.from_state_space(system, **keys))
        blocks |= {key: np.pad(blocks[key], ((0, 2), (0, 0))) for key in ("C1", "D11", "D12")}
        blocks["D12"][2, 2] = blocks["C1"][3, 0] = 0.1
    system, keys, measured = standard_plant(**blocks)
    sampled, k, z = system.sample(0.1), len(keys["disturbance_inputs"]), len(keys["performance_outputs"])
    A, (B1, B2), C1, (D11, D12) = sampled.A, np.hsplit(sampled.B, [k]), sampled.C[:z], np.hsplit(sampled.D[:z], [k])
    p, n = wdrl.from_state_space(system, **keys), len(A)
    P = scipy.linalg.solve_discrete_are(A, B2, C1.T @ C1, D12.T @ D12, s=C1.T @ D12)
    steady = wdrl.steady_state(p)
    close(steady.cost_per_stage, np.trace(B1.T @ P @ B1 + D11.T @ D11), 1e-8)
    close(-steady.policy.K[:, :n], control.dlqr(A, B2, C1.T @ C1, D12.T @ D12, C1.T @ D12)[0], 1e-7)

    def peak_gain(loop):
        circle = np.exp(1j * np.append(0, np.geomspace(1e-4, np.pi, 3000)))[:, None, None]
        responses = loop.C @ np.linalg.solve(circle * np.eye(len(loop.A)) - loop.A, loop.B[None]) + loop.D
        return np.linalg.norm(responses, 2, axis=(1, 2)).max()

    critical = wdrl.critical_penalty(p, stationary=True)
    K = wdrl.steady_state(p.replace(penalty=1.0001 * critical)).policy.K[:, :n]
    assert peak_gain(control.ss(A + B2 @ K, B1, C1 + D12 @ K, D11, 0.1)) ** 2 == pytest.approx(critical, rel=3e-4)

    sensed = wdrl.from_state_space(system, measured_outputs=measured, **keys)
    with warnings.catch_warnings(action="ignore", category=wdrl.WDRLWarning):  # The sensors have no noise.
        steady = wdrl.steady_state(sensed)
    controller = steady.policy.to_state_space()[:, : len(measured)]
    if sampled.D[z:, :k].any():
        controller = controller * control.ss(0 * np.eye(len(measured)), *[np.eye(len(measured))] * 2, 0, 0.1)
    loop = sampled.lft(controller, nu=B2.shape[1], ny=len(measured))
    X = scipy.linalg.solve_discrete_lyapunov(loop.A, loop.B @ loop.B.T)
    close(steady.cost_per_stage, np.trace(loop.C @ X @ loop.C.T + loop.D @ loop.D.T), 1e-5)


def test_a_control_in_a_reading_changes_no_cost():
    keys = REST | {
        "disturbance_inputs": [1],
        "measured_outputs": [0],
        "Q": 1,
        "R": 1,
        "sensor_cov": 0.1,
        "samples": [-1, 1],
    }
    plain, direct = (wdrl.from_state_space(control.ss(1.1, [[1, 1]], 1, [[d, 0]], 1), **keys) for d in (0, 3))
    close(wdrl.solve(direct).cost, wdrl.solve(plain).cost, 1e-7)


def test_transfer_functions_are_realised_minimally():
    keys = REST | {"R": 0.1, "samples": [-1, 1], "sensor_cov": 0.01, "sample_time": 0.2}
    shared_pole = control.tf([[[1], [2, 1]]], [[[1, -1], [1, 1, -2]]])
    by_hand = control.ss([[1, 0], [0, -2]], [[1, 1], [0, 1]], [[1, 1]], 0)
    ours = wdrl.from_state_space(shared_pole, disturbance_inputs=[1], **keys)
    theirs = wdrl.from_state_space(by_hand, disturbance_inputs=[1], performance_outputs=[0], **keys)
    assert ours.n_states == 2
    close(wdrl.solve(ours).cost, wdrl.solve(theirs).cost, 1e-7)
    lags = (
        control.tf(2, [3, 1]),
        scipy.signal.TransferFunction(2, [3, 1]),
        scipy.signal.ZerosPolesGain([], [-1 / 3], 2 / 3),
    )
    costs = [wdrl.solve(wdrl.from_state_space(each, **keys)).cost for each in lags]
    close(costs, [costs[0]] * 3)


def test_a_file_gives_its_cost_set_point_and_offset_by_outputs(tmp_path):
    keys = {"A": [[0.8, 0.1], [0, 0.5]], "B": [0, 1], "Xi": [0, 1], "R": 0.1, "samples": [0.1, 0.3], "C": [2, 1]}
    path = tmp_path / "plant.json"
    path.write_text(json.dumps(keys | {"penalty": "inf", "horizon": 9, "y_offset": 20, "z_reference": 25, "Qz": 3}))
    p = wdrl.load_problem(path)
    close(p.C @ p.initial_mean, [20])
    close(p.C @ wdrl.steady_state(p).mean_state, [25])
    at_rest = p.replace(samples=0.2, horizon=1, Qf=0)
    close(wdrl.expected_cost(at_rest, wdrl.AffinePolicy(0, p.control_reference)), 3 * 5**2)
    with pytest.raises(wdrl.InputError, match="Give one or the other"):
        wdrl.load_problem(path, state_reference=[1, 1])


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_only_a_problem_with_a_new_key_needs_the_new_format(tmp_path, suffix, p):
    rich = p.replace(S=[[0.1, 0], [0, -0.2]], input_delay=2, control_rate_max=[0.5, np.inf], state_max=[np.inf, 3])
    assert wdrl.load_problem(wdrl.save_problem(rich, tmp_path / f"p.{suffix}")) == rich
    versions = [
        json.loads(wdrl.save_problem(each, tmp_path / "v.json").read_text())["format_version"] for each in (p, rich)
    ]
    assert versions == [1, 3]


def test_the_checks_say_where_the_paper_does_not_apply():
    statements = [[each.statement for each in wdrl.check_assumptions(p)] for p in (scalar(S=0.5), scalar(R=0))]
    assert (statements[0][0], len(statements[0]), statements[1]) == (
        "the cost has no cross term S",
        7,
        ["R is definite"],
    )


HEATER = {"A": 0.9, "B": 0.5, "Xi": 0.1, "C": 1, "sensor_cov": 0.01, "R": 1, "samples": [-1, 1], **REST}
DIRECT = {"R": 1, "sensor_cov": 0.01, "samples": [-1, 1.5], "sample_time": 0.1, **REST}


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    "build",
    [
        lambda **keys: wdrl.load_problem(HEATER | keys | {"y_offset": 20}),
        lambda **keys: wdrl.from_state_space(control.tf([1, 2], [1, 1]), **DIRECT, **keys),
        lambda **keys: wdrl.from_state_space(control.tf([1, 2], [1, 1]), Xi=1, y_offset=20, **DIRECT, **keys),
    ],
    ids=["offset", "direct disturbance", "direct control"],
)
def test_a_reading_with_an_offset_or_a_direct_term_is_held_at_its_set_point(build, delay):
    p = build(z_reference=25, input_delay=delay)
    for integral, load in ((False, 0), (True, 1)):
        policy = StationaryAgent(p, integral=integral).policy
        x, z, queue = p.initial_mean, policy.initial_state, [p.control_reference] * delay
        for _ in range(600):
            queue.append(policy.control(z, p.C @ x))
            z = policy.next_state(z, p.C @ x, queue[-1])
            x = p.A @ x + p.B @ queue.pop(0) + p.Xi @ (p.sample_mean + load) + p.known_input
        close(p.C @ x, [25], 1e-6)


def test_outputs_of_ones_own_do_not_take_the_sensors_offset():
    close(wdrl.load_problem(HEATER | {"y_offset": 20, "Cz": 1, "z_reference": 5}).state_reference, [5, 20])


def test_a_delayed_control_reaches_a_performance_output_late():
    system = control.ss(0.9, [[1, 1]], [[1], [0]], [[1, 0], [0.1, 0]], 1)
    p = wdrl.from_state_space(
        system, disturbance_inputs=[1], performance_outputs=[0, 1], input_delay=1, samples=[-1, 1], **REST
    )
    C = np.array([[1, 1], [0, 0.1]])
    P = scipy.linalg.solve_discrete_are([[0.9, 1], [0, 0]], [[0], [1]], C.T @ C, [[0]])
    close(wdrl.steady_state(p).cost_per_stage, P[0, 0], 1e-8)
    close(wdrl.solve(p.replace(horizon=31)).cost - wdrl.solve(p).cost, P[0, 0], 1e-5)
