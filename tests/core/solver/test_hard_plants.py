"""Cheap control, weak control and slow plants. `hard_plants.json` has answers from 80-digit arithmetic."""

import json
import math
import re
import warnings
from pathlib import Path

import baselines
import gymnasium as gym
import numpy as np
import precise
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from support import close, close_forms, scalar, seeds

import wdrl_gym as wdrl
from wdrl_agents import OptimalAgent

CASES = json.loads(Path(__file__).with_name("hard_plants.json").read_text())


def case(name):
    (expected,) = CASES[name]["expected"].values()
    return wdrl.Problem(**CASES[name]["problem"]), expected


@pytest.mark.parametrize("name", ["cheap control", "five unstable modes, one input"])
def test_the_threshold(name):
    p, expected = case(name)
    close([wdrl.critical_penalty(p, stationary=True), wdrl.critical_penalty(p)], [expected] * 2, 3e-8)
    assert wdrl.steady_state(p.replace(penalty=1.00001 * expected)).is_limit
    with pytest.raises(wdrl.PenaltyError, match="must exceed"):
        wdrl.solve(p.replace(penalty=0.99999 * expected))


@pytest.mark.parametrize("name", ["cheaper control", "weakly controllable"])
def test_the_steady_state(name):
    p, expected = case(name)
    close([wdrl.steady_state(p).P, wdrl.solve(p).value(0).P], [expected] * 2, 1e-10)


def test_the_threshold_of_a_weakly_controllable_plant():
    p = case("weakly controllable")[0]
    critical = wdrl.critical_penalty(p, stationary=True)
    assert precise.recursion(p, 150, critical * (1 + 1e-7))
    assert not precise.recursion(p, 150, critical * (1 - 1e-7))


def test_the_threshold_for_all_horizons_is_at_least_that_of_each():
    p, least = case("slow plant, terminal weight")
    assert wdrl.critical_penalty(p, stationary=True) >= wdrl.critical_penalty(p) == pytest.approx(least, rel=1e-5)


def test_mixed_units():
    p, expected = case("mixed units")
    close(wdrl.steady_state(p).policy.K[1, 1], expected)


def test_a_triple_integrator():
    p, expected = case("triple integrator at 100 Hz")
    close(wdrl.solve(p).cost / p.horizon, expected, 1e-5)


def one_input(seed):
    rng = np.random.default_rng(seed)
    A, (B, Xi) = rng.standard_normal((10, 10)), rng.standard_normal((2, 10))
    return scalar(A=A, B=B, Xi=Xi, penalty=math.inf, horizon=10**9)


@given(seeds)
def test_ten_states_with_one_input_are_solved_as_well_as_by_scipy(seed):
    p = one_input(seed)
    expected = scipy.linalg.solve_discrete_are(p.A, p.B, p.Q, p.R)
    with warnings.catch_warnings(action="ignore", category=wdrl.WDRLWarning):
        steady = wdrl.steady_state(p)
    close(steady.P, expected, 1e-4)
    close(wdrl.solve(p).value(0).P, steady.P, 1e-6)
    close(wdrl.solve(p).cost / p.horizon, steady.cost_per_stage, 1e-6)


def test_a_game_on_ten_states_with_one_input_keeps_its_digits():
    p = one_input(3).replace(horizon=25)
    p = p.replace(penalty=2 * wdrl.critical_penalty(p))
    P, K = precise.recursion(p, 25)
    close(wdrl.solve(p).value(0).P, P, 1e-8)
    close(wdrl.solve(p).policy.gains(0)[0], K, 1e-8)


def sampled(A, B, Xi, Q, sample_time):
    system = scipy.signal.StateSpace(A, np.column_stack([B, Xi]), np.eye(len(A)), np.zeros((len(A), 2)))
    keys = {"Q": Q, "R": 1, "penalty": math.inf, "horizon": 10**12, "samples": [-0.2, 0.1, 0.4], "initial_cov": 1}
    p = wdrl.from_state_space(system, sample_time=sample_time, disturbance_inputs=[1], **keys)
    return p.replace(penalty=3 * wdrl.critical_penalty(p, stationary=True))


def flexible_structure():
    A = scipy.linalg.block_diag(*([[0, 1], [-(w**2), -2e-4 * w]] for w in (1, 3.1, 7.3, 12, 20)))
    return sampled(A, np.kron([1, 0.1, 0.01, 0.1, 0.01], [0, 1]), np.kron([1, 0.1, 0.01, 0.1, 0], [0, 1]), 1, 1e-3)


SLOW_PLANTS = {
    "flexible structure": flexible_structure,
    "fast sampling": lambda: sampled([[0, 1], [2, -1]], [0, 1], [0.1, 1], 1, 1e-6),
    "building by the second": lambda: sampled(
        np.array([[-6, 5], [0.6, -0.7]]) / 36e3, [2e-4, 0], [2e-5, 1e-6], [1, 0], 1
    ),
    "triple integrator": lambda: case("triple integrator at 100 Hz")[0].replace(horizon=10**12),
}


@pytest.mark.parametrize("name", SLOW_PLANTS)
def test_a_slow_plant_at_any_horizon(name):
    p = SLOW_PLANTS[name]()
    solution, steady = wdrl.solve(p), wdrl.steady_state(p)
    inputs, weights = np.hstack([p.B, p.Xi]), np.diag([1, -p.penalty])
    close_forms(solution.value(0).P, scipy.linalg.solve_discrete_are(p.A, inputs, p.Q, weights), 1e-5)
    close(solution.value(0).z - solution.value(10**11).z, 1e11 * steady.cost_per_stage, 1e-7)
    close(solution.policy.gains(10**9)[0], steady.policy.K, 1e-7)
    close(wdrl.critical_penalty(p), wdrl.critical_penalty(p, stationary=True), 1e-6)
    gaps = [wdrl.cost_gap(p, wdrl.hybrid_policy(p, q)) for q in (0, 1500)]
    assert math.inf > gaps[0] > gaps[1] > 0
    env, agent = gym.make("WDRLQ-v0", problem=p), OptimalAgent(p)
    observation = env.reset(seed=0, options={"stage": p.horizon - 3000})[0]
    for _ in range(3):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        assert info["regret"] < 1e-15 * info["cost"]


@pytest.mark.parametrize("name", ["flexible structure", "fast sampling"])
def test_jumps_give_what_the_stages_give_one_by_one(name, monkeypatch):
    p = SLOW_PLANTS[name]().replace(horizon=6000)
    hybrid = wdrl.hybrid_policy(p, 6)
    gap, regret = wdrl.cost_gap(p, hybrid), wdrl.expected_regret(p, hybrid)
    monkeypatch.setattr("wdrl_gym.solver.finite.recursion.STORED_WHOLE", 0)
    monkeypatch.setattr("wdrl_gym.solver.finite.recursion.STORED_LAYER", 0)
    solution, (cost, _, s, z, K, _) = wdrl.solve(p), baselines.recursion(p)
    close(solution.cost, cost)
    for t in (0, 1, 2345, 4975, 4976, 5999):
        close(solution.policy.gains(t)[0], K[t])
        close([*solution.value(t).s, solution.value(t).z], [*s[t], z[t]])
    close([wdrl.cost_gap(p, hybrid), wdrl.expected_regret(p, hybrid)], [gap, regret], 1e-7)


def test_a_cost_that_never_settles():
    N = 10**9
    drifting = scalar(B=0, penalty=math.inf, horizon=N, samples=[-1, 1])
    assert wdrl.solve(drifting).cost == pytest.approx(N * (N + 1) / 2, rel=1e-10)


def test_a_horizon_shorter_than_the_time_constant_has_its_own_threshold():
    # The largest gain of a running sum over N stages is about 2N / pi.
    N = 3 * 10**6
    assert wdrl.critical_penalty(scalar(B=0, horizon=N)) == pytest.approx((2 * N / math.pi) ** 2, rel=1e-5)


def test_a_large_plant_gets_a_range_for_its_threshold_at_once():
    p = wdrl.random_problem(0, n_states=60).replace(horizon=100)
    critical = wdrl.critical_penalty(p)
    with pytest.raises(wdrl.PenaltyError, match="is enough") as error:
        wdrl.solve(p.replace(penalty=critical / 5))
    low, high = map(float, re.search(r"exceed (\S+), and (\S+) is enough", str(error.value)).groups())
    assert low <= critical <= high <= 2.2 * low
