import math
import re

import baselines
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from support import random_problem, scalar, seeds

import wdrl_gym as wdrl


def test_a_small_penalty_is_refused_with_the_least_one_named(p):
    with pytest.raises(wdrl.PenaltyError, match=r"horizon 80 the penalty must exceed 0\.2329509354"):
        wdrl.solve(p.replace(penalty=0.2))
    assert wdrl.solve(p.replace(penalty=0.2, horizon=1)).cost > 0


@given(seeds)
def test_the_critical_penalty_is_where_the_plain_recursion_breaks(seed):
    p = random_problem(seed)
    critical = wdrl.critical_penalty(p)
    assert baselines.recursion(p, critical * (1 + 1e-6)) is not None
    assert baselines.recursion(p, critical * (1 - 1e-6)) is None


@given(seeds)
def test_the_stationary_threshold_is_that_of_long_horizons(seed):
    p = random_problem(seed, horizon=1500)
    assert wdrl.critical_penalty(p, stationary=True) == pytest.approx(wdrl.critical_penalty(p), rel=2e-3)


@pytest.mark.parametrize("Xi", [1e-30, 1, 1e30])
def test_there_is_no_fixed_search_range(Xi):
    assert wdrl.critical_penalty(scalar(Xi=Xi), stationary=True) == pytest.approx(2 * Xi**2, rel=1e-9, abs=0)
    assert wdrl.critical_penalty(scalar(Xi=Xi, horizon=1)) == pytest.approx(Xi**2, rel=1e-9, abs=0)


def test_with_no_control_the_threshold_is_the_squared_h_infinity_norm():
    assert wdrl.critical_penalty(scalar(A=0.5, B=0, horizon=10**9)) == pytest.approx(1 / (1 - 0.5) ** 2, rel=1e-7)


def test_a_harmless_adversary_has_no_threshold():
    assert wdrl.critical_penalty(scalar(Xi=0)) == 0


@pytest.mark.parametrize("radius", [1e-3, 0.1, 30])
def test_the_penalty_for_a_radius_matches_a_plain_search(p, radius):
    assert wdrl.penalty_for_radius(p, radius) == pytest.approx(baselines.penalty_for_radius(p, radius), rel=1e-4)


def test_the_edges_of_the_radius(p):
    assert wdrl.penalty_for_radius(p, 0) == math.inf
    # With nothing to amplify, the bound is penalty * radius^2, and is least at the threshold itself.
    assert wdrl.penalty_for_radius(scalar(samples=[0], horizon=1), 1) == pytest.approx(1, rel=1e-6)
    with pytest.raises(wdrl.InputError, match="radius must be"):
        wdrl.penalty_for_radius(p, -1)


@given(seeds)
def test_the_guarantee_holds_for_shifted_and_scaled_laws(seed):
    p, rng = random_problem(seed), np.random.default_rng(seed)
    shift, scale = rng.standard_normal(p.n_disturbances), rng.uniform(0, 2)
    radius = np.sqrt(shift @ shift + (scale - 1) ** 2 * np.trace(p.sample_cov))
    p = p.replace(penalty=wdrl.penalty_for_radius(p, radius))
    cost = wdrl.expected_cost(p, wdrl.solve(p).policy, p.sample_mean + shift, scale**2 * p.sample_cov)
    assert cost / p.horizon <= wdrl.guaranteed_cost(p, radius)


def test_lqg_has_a_finite_guarantee_that_the_robust_design_beats(p):
    lqg, policy = p.replace(penalty=math.inf), wdrl.lqg_policy(p)
    bounds = [
        lam * 0.01 + wdrl.worst_case_cost(p.replace(penalty=lam), policy) / 80 for lam in np.geomspace(0.3, 5, 400)
    ]
    assert wdrl.guaranteed_cost(lqg, 0.1) == pytest.approx(min(bounds), rel=1e-5)
    assert wdrl.guaranteed_cost(p.replace(penalty=wdrl.penalty_for_radius(p, 0.1)), 0.1) < min(bounds)


def test_a_sample_that_is_held_for_an_episode_is_far_from_the_samples_given_the_past(p):
    policy = wdrl.solve(p).policy
    held = np.mean([wdrl.expected_cost(p, policy, sample, 0) for sample in p.samples]) / p.horizon
    assert wdrl.guaranteed_cost(p, 0) < held < wdrl.guaranteed_cost(p, np.sqrt(2 * np.trace(p.sample_cov)))


def test_an_autocorrelated_log_gets_a_warning_beside_its_guarantee(tmp_path):
    noise = np.random.default_rng(0).standard_normal(300)
    persistent = scalar(samples=scipy.signal.lfilter([1], [1, -0.8], noise))
    with pytest.warns(wdrl.WDRLWarning, match=r"autocorrelated.*w1: 0\.[78]"):
        wdrl.guaranteed_cost(persistent, 0.1)
    with pytest.warns(wdrl.WDRLWarning, match="autocorrelated"):
        wdrl.export_controller(persistent, tmp_path / "c.json")
    assert re.search("given the past.*autocorrelated", (tmp_path / "c.json").read_text())
    assert wdrl.guaranteed_cost(scalar(samples=noise), 0.1) > 0
