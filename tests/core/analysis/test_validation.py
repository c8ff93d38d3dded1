import dataclasses
import threading
import tracemalloc

import baselines
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import PAPER_PRESETS, close, random_problem, scalar, seeds

import wdrl_gym as wdrl
from wdrl_gym.analysis.episode_variances import cost_variance, product_variances
from wdrl_gym.simulation import Scenario, under_gains


@pytest.mark.parametrize("name", [*PAPER_PRESETS, "quadruple-tank", "two-area-grid"])
def test_the_presets_pass(name):
    assert wdrl.validate_moments(wdrl.load_problem(name)).passed


def test_it_passes_on_nearly_all_seeds_with_calibrated_errors_for_a_skewed_law():
    p = scalar(A=0.3, samples=[0] * 9 + [5], horizon=20)
    results = [wdrl.validate_moments(p, 10_000, seed) for seed in range(200)]
    assert sum(result.passed for result in results) >= 198
    for name in ("mean", "covariance", "control", "disturbance", "cost"):
        assert np.std([result.checks[name].z[-1] for result in results]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", PAPER_PRESETS)
def test_it_fails_without_the_adversarys_inflation_of_the_covariance(name):
    p = wdrl.load_problem(name)
    exact, solution, X = wdrl.moments(p), wdrl.solve(p), [p.initial_cov]
    W = p.B @ np.linalg.solve(p.R, p.B.T) - p.Xi @ p.Xi.T / p.penalty
    for t in range(p.horizon):
        loop = np.linalg.solve(np.eye(p.n_states) + W @ solution.value(t + 1).P, p.A)
        X.append(loop @ X[-1] @ loop.T + p.Xi @ p.sample_cov @ p.Xi.T)
    result = wdrl.validate_moments(p, theory=dataclasses.replace(exact, covariance=np.array(X)))
    assert not result.passed
    assert [key for key, check in result.checks.items() if not check.passed] == ["covariance"]


@pytest.mark.parametrize("key", ["mean", "control", "disturbance", "cost"])
def test_it_notices_an_error_of_two_percent_in_each_quantity(p, key):
    exact = wdrl.moments(p)
    wrong = dataclasses.replace(exact, **{key: 1.02 * getattr(exact, key)})
    assert not wdrl.validate_moments(p, theory=wrong).checks[key].passed


@given(seeds, st.sampled_from(["worst-case", "best-response", "nominal"]))
def test_any_affine_policy_under_each_adversary(seed, adversary):
    p = random_problem(seed, stagewise=seed % 2)
    best = wdrl.solve(p).policy
    policy = wdrl.AffinePolicy(0.99 * best.K, best.k + 0.1)
    assert wdrl.validate_moments(p, 20_000, seed, policy=policy, adversary=adversary).largest_z < 5.5


@pytest.mark.parametrize("name", PAPER_PRESETS)
def test_with_no_variance_it_passes_and_is_sharp(name):
    p = wdrl.load_problem(name, initial_cov=0)
    p = p.replace(samples=p.samples[:1])
    assert wdrl.validate_moments(p, 1000).passed
    exact = wdrl.moments(p)
    assert not wdrl.validate_moments(p, 1000, theory=dataclasses.replace(exact, mean=exact.mean + 1e-8)).passed


def test_a_coin_flip_whose_square_never_varies():
    assert wdrl.validate_moments(scalar(A=0, samples=[-1, 1])).passed


def test_a_huge_mean_keeps_its_covariance():
    result = wdrl.validate_moments(scalar(A=1, Q=0, samples=[0], initial_mean=1e8, initial_cov=1))
    assert result.passed
    np.testing.assert_allclose(result.checks["covariance"].simulated, 1, atol=0.02)


def test_large_matrices_agree_with_theory_and_with_batched_numpy():
    rng = np.random.default_rng(0)
    p = scalar(A=0.15 * rng.standard_normal((20, 20)), samples=rng.standard_normal((9, 20)), penalty=12, initial_cov=1)
    result = wdrl.validate_moments(p, 50_000)
    _, products, costs = baselines.monte_carlo(p, np.pad(result.checks["mean"].exact, ((0, 0), (0, 40))), 50_000, 999)
    assert result.passed
    close(result.checks["covariance"].simulated, products[:, 0] / 50_000, 0.05)
    close(result.checks["cost"].simulated, costs[0] / 50_000, 0.01)


def test_threads_do_not_change_the_result(p):
    one, two = (wdrl.validate_moments(p, 70_001, threads=threads) for threads in (1, 2))
    for key, check in one.checks.items():
        np.testing.assert_array_equal(check.simulated, two.checks[key].simulated)


def test_it_streams_and_stops_when_interrupted(p):
    seen, threads = [], threading.active_count()

    def interrupt(done, total):
        seen.append((done, total))
        if len(seen) == 20:
            raise KeyboardInterrupt

    wdrl.validate_moments(p, 1000)
    tracemalloc.start()
    with pytest.raises(KeyboardInterrupt):
        wdrl.validate_moments(p, 10**12, threads=2, progress=interrupt)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (seen[-1], threading.active_count()) == ((20 * seen[0][0], 10**12), threads)
    assert peak < 5e6


@pytest.mark.parametrize("law", ["lognormal", "student", "one outlier"])
def test_heavy_tails_raise_no_false_alarms_at_the_least_count(law):
    rng = np.random.default_rng(0)
    samples = {
        "lognormal": rng.lognormal(0, 1.5, 5000),
        "student": rng.standard_t(3, 5000),
        "one outlier": np.eye(1, 300),
    }
    p = scalar(A=0.9, samples=samples[law], horizon=30)
    assert sum(not wdrl.validate_moments(p, 1000, seed).passed for seed in range(100)) == 0


@pytest.mark.parametrize("A", [0.5, 1])
def test_the_predicted_variances_are_those_of_plain_simulation(A):
    rng = np.random.default_rng(0)
    p = scalar(A=A, B=0.02, samples=rng.exponential(size=400) ** 1.3, horizon=50, penalty=np.inf, initial_cov=1)
    policy, exact, law = wdrl.solve(p).policy, wdrl.moments(p), p._law
    x, cost = rng.standard_normal((200_000, 1)), 0
    for t in range(50):
        u = policy(x, t)
        cost, x = cost + x**2 + u**2, A * x + 0.02 * u + rng.choice(p.samples, len(x))
    scenario = Scenario(p, policy=policy)
    loop = under_gains(scenario.game, scenario.signals(), scenario.gains, 0)
    close(product_variances(loop, law, exact.covariance)[-1], np.var((x - exact.mean[-1]) ** 2), 0.04)
    close(cost_variance(loop, law, np.diag([1.0, 0]), exact.mean, exact.covariance), np.var(cost + x**2), 0.02)


def test_the_detectable_error_is_where_detection_starts(p):
    exact, least = wdrl.moments(p), wdrl.validate_moments(p, 10_000).checks["cost"].detectable_error
    theories = [dataclasses.replace(exact, cost=exact.cost * (1 + times * least)) for times in (0.4, 1.6)]
    assert [wdrl.validate_moments(p, 10_000, theory=each).passed for each in theories] == [True, False]
