import math

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from support import close

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents import evaluate
from wdrl_agents.exact import EXACT_AGENTS
from wdrl_agents.scoring.trial import linear_policy_of

K = -0.5 * np.eye(2)


@pytest.mark.parametrize("name", EXACT_AGENTS)
def test_exact_agents_in_stable_baselines(p, name):
    agent, env = EXACT_AGENTS[name](p), agents.make_vec_env(p, 500)
    env.seed(0)
    mean, deviation = evaluate_policy(agent, env, n_eval_episodes=500, warn=False)
    regret = wdrl.expected_regret(p, linear_policy_of(agent, p))
    assert abs(mean + wdrl.solve(p).cost + regret) < 4 * deviation / np.sqrt(500)
    assert evaluate_policy(agent, gym.make("WDRLQ-v0"), n_eval_episodes=1, warn=False)[0] < 0


def test_one_observation_or_a_batch_at_mixed_stages(p):
    agent, stages = agents.HybridAgent(p, q=6), [0, 73, 74, 79]
    batch = np.array([[1, 2, (80 - t) / 80] for t in stages])
    expected = [agent.policy([1, 2], t) for t in stages]
    close(agent.predict(batch)[0], expected)
    close([agent.predict(each)[0] for each in batch.astype(np.float32)], expected)
    for bad in ([1, 2], [1, 2, 80], [1, np.nan, 1]):
        with pytest.raises(wdrl.InputError, match="observation"):
            agent.predict(bad)


def test_regret_is_far_sharper_than_the_return(p):
    result = evaluate(agents.StationaryAgent(p), p, episodes=2000)
    assert result.relative_regret == pytest.approx(2.93e-4, abs=0.08e-4)
    assert np.ptp(result.return_interval) > 1000 * np.ptp(result.regret_interval)
    assert (result.worst_case_is_exact, result.diverged_fraction) == (True, 0)
    assert result.worst_case_cost == pytest.approx(10.96033288 * (1 + 2.936e-4), rel=1e-7)


def test_cost_less_regret_averages_the_optimum_for_a_poor_nonlinear_policy(p):
    result = evaluate(lambda seen: 0.3 + 0.2 * np.sin(5 * seen[:, :2]) - 0.4 * seen[:, :2], p, 40_000)
    assert result.relative_regret > 2
    assert -result.mean_return - result.regret == pytest.approx(10.96033288, abs=0.1)
    assert (result.worst_case_is_exact, result.worst_case_interval[1]) == (False, math.inf)
    assert 10.96033288 + result.regret_interval[0] < result.worst_case_cost


class Bare:
    def predict(self, observation):
        return observation[:, :2] @ K.T


class Counting:
    """Recurrent: right only if its state comes back to it at each step."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        stage = 0 if episode_start.all() else state
        return observation[:, :2] @ K.T * deterministic * (round(80 * (1 - observation[0, 2])) == stage), stage + 1


@pytest.mark.parametrize("agent", [lambda o: K @ o[:2], lambda o: o[:, :2] @ K.T, Bare(), Counting()])
@pytest.mark.parametrize("episodes", [1, 2, 3])
def test_every_kind_of_agent_meets_the_same_episodes(p, agent, episodes):
    assert evaluate(agent, p, episodes).mean_return == pytest.approx(
        evaluate(wdrl.AffinePolicy(K), p, episodes).mean_return
    )


def test_a_function_with_a_memory_sees_whole_episodes_in_turn(p):
    times = []

    def remember(seen):
        times.append(round(3 * seen[2]))
        return -seen[:2]

    evaluate(remember, p.replace(horizon=3), 2)
    assert times[-6:] == [3, 2, 1, 3, 2, 1]


def test_a_diverged_agent_gets_open_intervals():
    result = evaluate(agents.LQGAgent("near-threshold"), "near-threshold", 100)
    assert (result.diverged_fraction, result.regret_interval[1], result.worst_case_cost) == (1, math.inf, math.inf)
    assert (result.return_interval[0], result.relative_regret > 1e6) == (-math.inf, True)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (lambda seen: np.full(2, np.nan), "must be finite"),
        (lambda seen: np.zeros(3), r"shape \(2,\)"),
        (lambda seen: seen[7], "IndexError: index 7"),
        (agents.OptimalAgent, "create an instance"),
        (agents.OptimalAgent("six-state"), "is for six-state"),
    ],
)
def test_bad_agents(p, agent, message):
    with pytest.raises(wdrl.InputError, match=message):
        evaluate(agent, p)


def test_a_comparison_shows_the_price_and_the_benefit_of_robustness(p):
    p, policy = p.replace(penalty=0.5), wdrl.AffinePolicy(K)
    scores = agents.compare(p, {"gain": policy, "opaque": Bare()}).agents
    assert scores["lqg"].nominal.cost < scores["optimal"].nominal.cost
    assert scores["lqg"].shifted.cost > scores["optimal"].shifted.cost
    assert scores["lqg"].evaluation.worst_case_cost / wdrl.solve(p).cost == pytest.approx(1.0632, abs=5e-5)
    assert scores["opaque"].shifted.cost == pytest.approx(scores["gain"].shifted.cost, rel=0.005)


def test_paired_differences_and_the_curves_match_exact_costs():
    p, policy = wdrl.load_problem("robust"), wdrl.AffinePolicy(2 * K)

    class Opaque:
        def predict(self, seen):
            return policy(seen[:, :2])

    result = agents.compare(p, {"opaque": Opaque()})
    scores, lqg = result.agents["opaque"], wdrl.lqg_policy(p)
    shifts = [wdrl.expected_cost(p, policy, p.sample_mean + size * result.shift) for size in result.shift_sizes]
    scales = [wdrl.expected_cost(p, policy, cov=scale**2 * p.sample_cov) for scale in result.scales]
    assert [each.cost for each in (*scores.by_shift, *scores.by_scale)] == pytest.approx(shifts + scales, rel=0.005)
    against_lqg = {d.under: d.interval for d in result.differences if (d.first, d.second) == ("opaque", "lqg")}
    for under, cost in (("nominal", wdrl.expected_cost), ("adversary", wdrl.expected_regret)):
        low, high = against_lqg[under]
        assert low < cost(p, policy) - cost(p, lqg) < high < low + 0.1
