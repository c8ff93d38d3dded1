import math

import numpy as np
import pytest
from support import scalar

import wdrl_gym as wdrl
from wdrl_agents import AffineAgent, evaluate


def hidden(p, policy, limit=math.inf):
    agent = AffineAgent(p, policy)
    return lambda seen: np.clip(agent.predict(seen[:, :])[0], -limit, limit)


def test_the_lower_bound_is_below_the_truth_and_close_to_it(p):
    p = p.replace(penalty=0.5, horizon=12)
    policy = wdrl.lqg_policy(p)
    exact = wdrl.worst_case_cost(p, policy)
    scores = [evaluate(hidden(p, policy), p, 400, seed) for seed in range(40)]
    assert all(0.99 * exact < score.worst_case_cost < exact for score in scores)
    assert scores[0].local_worst_case_cost == pytest.approx(exact, rel=1e-9)
    assert scores[0].diverging_push is None


def test_hidden_lqg_is_unbounded_on_the_tank():
    p = wdrl.load_problem("quadruple-tank")
    score = evaluate(hidden(p, wdrl.lqg_policy(p)), p, 200)
    assert (score.local_worst_case_cost, score.worst_case_cost > 10 * wdrl.solve(p).cost) == (math.inf, True)


def test_the_linearisation_is_taken_along_the_policys_own_path():
    p = scalar(A=0.5, penalty=math.inf, samples=[0.2], initial_mean=2, horizon=3)
    x, gains, offsets = 2.0, [], []
    for _ in range(3):
        gains.append([[-np.cos(x)]])
        offsets.append([x * np.cos(x) - np.sin(x)])
        x = 0.5 * x - np.sin(x) + 0.2
    p = p.replace(initial_cov=1)
    expected = wdrl.worst_case_cost(p, wdrl.AffinePolicy(gains, offsets))
    assert evaluate(lambda seen: -np.sin(seen[:1]), p, 2).local_worst_case_cost == pytest.approx(expected, rel=1e-4)


def test_the_push_that_a_bounded_policy_cannot_recover_from():
    # Past x = 10, the control's limit of 1 no longer makes up for the plant's growth of a tenth.
    p = scalar(A=1.1, Xi=0.5, samples=[-0.4, 0.4], horizon=60)
    score = evaluate(hidden(p, wdrl.solve(p).policy, limit=1), p, 20)
    assert score.diverging_push == pytest.approx(10 / 0.5, rel=0.02)
    assert math.isfinite(score.local_worst_case_cost)


def test_a_noisy_policy_has_no_linearisation(p):
    rng = np.random.default_rng(0)
    assert evaluate(lambda seen: rng.normal(-0.5 * seen[:, :2], 0.1), p, 5).local_worst_case_cost is None
