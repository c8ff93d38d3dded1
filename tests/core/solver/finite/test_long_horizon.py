import tracemalloc

import baselines
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from support import PAPER_PRESETS, close, random_problem, scalar, seeds

import wdrl_gym as wdrl
from wdrl_agents import HybridAgent, OptimalAgent, evaluate


def peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@given(seeds)
def test_the_shortcut_equals_the_full_recursion(seed):
    p = random_problem(seed, horizon=500)
    solution, (cost, _, _, z, K, k) = wdrl.solve(p), baselines.recursion(p)
    close(solution.cost, cost)
    close([solution.value(t).z for t in range(501)], z)
    for ours, theirs in zip(zip(*map(solution.policy.gains, range(500)), strict=True), (K, k), strict=True):
        close(ours, theirs)


def test_moments_across_the_turnpike_follow_the_papers_recursions(p):
    p = p.replace(horizon=600)
    _, P, s, _, _, _ = baselines.recursion(p)
    exact, I = wdrl.moments(p), np.eye(2)
    W, X = I / 0.8 - p.Xi @ p.Xi / 4, [p.initial_cov]
    for after in P[1:]:
        loop, spread = np.linalg.solve(I + W @ after, p.A), 4 * p.Xi @ np.linalg.inv(4 * I - p.Xi @ after @ p.Xi)
        X.append(loop @ X[-1] @ loop.T + spread @ p.sample_cov @ spread.T)
    close(exact.covariance, X, 1e-13)
    close(exact.adjoint, [P[t] @ exact.mean[t] + s[t] for t in range(601)], 1e-13)
    close(exact.mean[1:], exact.mean[:-1] @ p.A.T - exact.adjoint[1:] @ W + p.Xi @ p.sample_mean, 1e-13)
    close(exact.control, -exact.adjoint[1:] / 0.8, 1e-13)
    close(exact.disturbance, p.sample_mean + exact.adjoint[1:] @ p.Xi / 4, 1e-13)


def test_a_small_slow_mode_is_not_mistaken_for_rounding():
    p = scalar(A=np.diag([0.1, 1]), B=[1, 0], Xi=[1, 0], Q=[1, 1e-20], horizon=5000)
    assert wdrl.solve(p).value(0).P[1, 1] == pytest.approx(5001e-20, rel=1e-9, abs=0)


@pytest.mark.parametrize("horizon", [80, 10**3, 10**9])
def test_the_gap_keeps_its_digits(p, horizon):
    p = p.replace(horizon=horizon)
    assert wdrl.cost_gap(p, wdrl.hybrid_policy(p, q=6)) == pytest.approx(1.5642e-8, rel=1e-5)
    assert [wdrl.hybrid_policy(p, tolerance=t).q for t in (1, 1.57e-8, 1.56e-8)] == [0, 6, 7]
    assert wdrl.cost_gap(p, wdrl.hybrid_policy(p, tolerance=0)) == 0
    assert wdrl.solve(p).cost == pytest.approx(10.96033288 + (horizon - 80) * 0.02078973799, rel=1e-9)


@pytest.mark.parametrize("name", PAPER_PRESETS)
def test_memory_does_not_grow_with_the_horizon(name):
    def use(horizon):
        p = wdrl.load_problem(name, horizon=horizon)
        agent, env = HybridAgent(p, q=6), gym.make("WDRLQ-v0", problem=p)
        assert wdrl.worst_case_cost(p, agent.policy) - wdrl.solve(p).cost == pytest.approx(0, abs=1e-4)
        env.step(agent.predict(env.reset(seed=0)[0])[0])

    use(10)
    assert peak(lambda: use(10**9)) < 2 * peak(lambda: use(10**3))


def test_the_last_stages_of_a_huge_horizon_are_told_apart(p):
    p = p.replace(horizon=10**9)
    env, agent = gym.make("WDRLQ-v0", problem=p), OptimalAgent(p)
    observation, _ = env.reset(seed=0, options={"stage": 10**9 - 3})
    for ends in (False, False, True):
        observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        assert (ended, info["regret"] < 1e-25) == (ends, True)


@pytest.mark.parametrize(
    "ask",
    [
        lambda p: wdrl.moments(p),
        lambda p: wdrl.validate_moments(p),
        lambda p: wdrl.hybrid_policy(p, q=10**8),
        lambda p: evaluate(OptimalAgent(p), p),
    ],
)
def test_what_cannot_fit_is_refused_before_memory_is_taken(p, ask):
    def refused():
        with pytest.raises(wdrl.LimitError, match=r"the limit .*is [\d,]+"):
            ask(p.replace(horizon=10**9))

    assert peak(refused) < 1e8


def test_the_hybrid_policy_needs_exactly_one_argument(p):
    for arguments in ({}, {"q": 1, "tolerance": 1}, {"q": 81}):
        with pytest.raises(wdrl.InputError, match="q"):
            wdrl.hybrid_policy(p, **arguments)
