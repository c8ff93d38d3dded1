import math

import baselines
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from support import close, random_problem, scalar, seeds

import wdrl_gym as wdrl


def test_brute_force_min_max():
    """Each stage's min over u and max over each w, numerically, with a parabola through three states."""
    p = scalar(A=1.2, B=0.7, Xi=0.5, Q=0.9, R=0.4, Qf=1.3, penalty=2, horizon=2, samples=[[[-1], [2]], [[0.3], [0.5]]])
    value = np.poly1d([1.3, 0, 0])

    def worst(y, sample, after):
        return -minimize_scalar(lambda w: 2 * (w - sample) ** 2 - after(y + 0.5 * w)).fun

    def best(x, samples, after):
        return minimize_scalar(
            lambda u: 0.9 * x**2 + 0.4 * u**2 + np.mean([worst(1.2 * x + 0.7 * u, s, after) for s in samples])
        )

    solution = wdrl.solve(p)
    for t in (1, 0):
        results = {x: best(x, p.samples[t, :, 0], value) for x in (-2.0, 0.5, 3.0)}
        for x, result in results.items():
            assert solution.value(t)([x]) == pytest.approx(result.fun, rel=1e-9)
            assert solution.policy([x], t) == pytest.approx(result.x, abs=1e-6)
        value = np.poly1d(np.polyfit(list(results), [result.fun for result in results.values()], 2))


@given(seeds, st.sampled_from([1, 2, 12]), st.booleans())
def test_theorem_one_as_printed(seed, horizon, stagewise):
    p = random_problem(seed, horizon, stagewise)
    solution, (cost, P, s, z, K, k) = wdrl.solve(p), baselines.recursion(p)
    close(solution.cost, cost)
    for key, expected in (("P", P), ("s", s), ("z", z)):
        close([getattr(solution.value(t), key) for t in range(horizon + 1)], expected, 1e-8)
    close(solution.policy.K, K)
    close(solution.policy.k, k)


@given(seeds)
def test_no_perturbed_policy_beats_the_optimum_and_the_direct_gap_is_the_difference(seed):
    p, rng = random_problem(seed, stagewise=seed % 2), np.random.default_rng(seed)
    best = wdrl.solve(p)
    close(wdrl.worst_case_cost(p, best.policy), best.cost)
    other = wdrl.AffinePolicy(
        *(each + 0.01 * rng.standard_normal(each.shape) for each in (best.policy.K, best.policy.k))
    )
    worst = wdrl.worst_case_cost(p, other)
    assert wdrl.cost_gap(p, other) == pytest.approx(worst - best.cost, rel=1e-6)
    assert 0 < wdrl.expected_regret(p, other) <= worst - best.cost + 1e-12 * best.cost


@given(seeds)
def test_change_of_state_coordinates(seed):
    p, rng = random_problem(seed), np.random.default_rng(seed)
    T = np.linalg.qr(rng.standard_normal((p.n_states,) * 2))[0] * rng.uniform(0.2, 5, p.n_states)
    S = np.linalg.inv(T)
    moved = p.replace(
        A=T @ p.A @ S,
        B=T @ p.B,
        Xi=T @ p.Xi,
        Q=S.T @ p.Q @ S,
        Qf=S.T @ p.Qf @ S,
        initial_mean=T @ p.initial_mean,
        initial_cov=T @ p.initial_cov @ T.T,
    )
    close(wdrl.solve(moved).cost, wdrl.solve(p).cost, 1e-8)
    close(wdrl.solve(moved).policy.K @ T, wdrl.solve(p).policy.K, 1e-8)
    close(wdrl.moments(moved).covariance, T @ wdrl.moments(p).covariance @ T.T, 1e-8)


@given(seeds)
def test_cost_falls_with_the_penalty_towards_lqg(seed):
    p = random_problem(seed)
    costs = [wdrl.solve(p.replace(penalty=p.penalty * factor)).cost for factor in (1, 2, 10, 1e10, math.inf)]
    assert costs[0] > costs[1] > costs[2] > costs[4]
    close(costs[3], costs[4], 1e-8)
    close(wdrl.expected_cost(p, wdrl.lqg_policy(p)), costs[4])


@given(seeds)
def test_only_two_moments_of_the_samples_matter(seed):
    p = random_problem(seed)
    values, vectors = np.linalg.eigh(p.sample_cov)
    arms = (vectors * np.sqrt(np.maximum(values, 0) * p.n_disturbances)).T
    other = p.replace(samples=p.sample_mean + np.vstack([arms, -arms]))
    close(wdrl.solve(other).cost, wdrl.solve(p).cost)
    close(wdrl.moments(other).covariance, wdrl.moments(p).covariance)


def test_expected_cost_in_closed_form():
    p, policy = scalar(A=0.5, horizon=1, initial_mean=2, initial_cov=3), wdrl.AffinePolicy(-0.25, 1)
    # u = 1 - x / 4 and the next state is x / 4 + 1 + w.
    expected = (4 + 3) + (0.5**2 + 3 / 16) + ((1.5 + 0.7) ** 2 + 3 / 16 + 0.2)
    assert wdrl.expected_cost(p, policy, mean=0.7, cov=0.2) == pytest.approx(expected)


def test_a_cost_beyond_floating_point_is_infinite_and_an_optimum_is_refused():
    p = scalar(A=3, horizon=5000)
    assert wdrl.expected_cost(p, wdrl.AffinePolicy(0)) == math.inf
    with pytest.raises(wdrl.LimitError, match="overflows"):
        wdrl.solve(p.replace(B=0, penalty=math.inf))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (wdrl.AffinePolicy(np.zeros((1, 2))), r"needs \(2, 2\)"),
        (wdrl.AffinePolicy(np.zeros((79, 2, 2))), "for horizon 79"),
        (np.zeros((2, 2)), "must be an AffinePolicy"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(p, policy, message):
    with pytest.raises(wdrl.InputError, match=message):
        wdrl.worst_case_cost(p, policy)


def test_stages_out_of_range_are_refused(p):
    solution = wdrl.solve(p)
    for ask in (lambda: solution.value(81), lambda: solution.value(-1), lambda: solution.policy.gains(80)):
        with pytest.raises(wdrl.InputError, match="stage must be a whole number"):
            ask()
    with pytest.raises(wdrl.InputError, match="Give the stage"):
        solution.policy([1, 0])
