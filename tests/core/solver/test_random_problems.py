import math

import baselines
import numpy as np
import pytest
from hypothesis import given
from support import seeds

import wdrl_gym as wdrl


def test_the_flagship():
    p = wdrl.load_problem("WDRLQ-Robust-v0")
    assert wdrl.solve(p).cost == pytest.approx(13.02646406, abs=5e-9)
    assert wdrl.expected_regret(p, wdrl.lqg_policy(p)) / 13.02646406 == pytest.approx(0.207, abs=5e-4)
    assert wdrl.worst_case_cost(p, wdrl.lqg_policy(p)) == math.inf


@given(seeds)
def test_the_penalty_is_the_stated_multiple_of_where_the_plain_recursion_breaks(seed):
    p = wdrl.random_problem(seed, penalty_multiple=1.5, horizon=20)
    assert baselines.recursion(p, p.penalty / 1.5 * (1 + 1e-5)) is not None
    assert baselines.recursion(p, p.penalty / 1.5 * (1 - 1e-5)) is None


def test_sizes_and_stability_vary_unless_they_are_given():
    drawn = [wdrl.random_problem(seed, penalty_multiple=math.inf, horizon=2) for seed in range(40)]
    assert {p.n_states for p in drawn} == {2, 3, 4, 5, 6}
    assert 12 < sum(np.abs(np.linalg.eigvals(p.A)).max() > 1 for p in drawn) < 28
    p = wdrl.random_problem(0, n_states=30, n_controls=9, n_disturbances=2, spectral_radius=0.5)
    assert (p.B.shape, p.Xi.shape, np.abs(np.linalg.eigvals(p.A)).max()) == ((30, 9), (30, 2), pytest.approx(0.5))


def test_a_name_is_the_same_problem_everywhere():
    p = wdrl.load_problem("random:1")
    assert p == wdrl.random_problem(1)
    assert (p.penalty, p.A[0, 0], p.samples[0, 0]) == (22.46218, -0.43202223, 0.15460000000000002)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: wdrl.load_problem("random:1.5"), "must be a whole number"),
        (lambda: wdrl.load_problem("WDRLQ-Robust"), "Did you mean 'WDRLQ-Robust-v0'"),
        (lambda: wdrl.random_problem(1, penalty_multiple=1), "at least 1.00001"),
        (lambda: wdrl.random_problem(1, n_states=0), "n_states must be"),
    ],
)
def test_mistakes(ask, message):
    with pytest.raises(wdrl.InputError, match=message):
        ask()
