import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import kstest
from support import play, scalar

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAgent, evaluate


def disturbances(env, **reset):
    steps = play(env, lambda seen: -seen[:2], **reset)
    assert all("regret" not in info and reward == -info["cost"] for _, reward, info in steps)
    return [info["disturbance"].tolist() for _, _, info in steps]


def test_a_replay_goes_through_its_windows_in_order(p):
    series = np.arange(14.0).reshape(7, 2) / 10
    env = gym.make("WDRLQ-v0", horizon=3, adversary=wdrl.Replay(series))
    played = [disturbances(env, seed=seed) for seed in (0, None, None, None, 0)]
    assert played == [series[start : start + 3].tolist() for start in (0, 3, 0, 3, 0)]
    p = p.replace(horizon=3)
    result = evaluate(LQGAgent(p), p, adversary=wdrl.Replay(series))
    assert (result.episodes, result.regret) == (2, None)
    with pytest.raises(wdrl.InputError, match="fewer than the horizon"):
        gym.make("WDRLQ-v0", adversary=wdrl.Replay(series))


def test_a_sampler_repeats_under_a_seed_and_has_the_exact_cost(p):
    adversary = wdrl.Sampler(lambda rng, stage: rng.normal([1, 0], 0.5))
    p = p.replace(horizon=10)
    env, agent = gym.make("WDRLQ-v0", problem=p, adversary=adversary), OptimalAgent(p)
    assert disturbances(env, seed=1) == disturbances(env, seed=1) != disturbances(env)
    low, high = evaluate(agent, p, 1000, adversary=adversary).cost_interval
    assert low < wdrl.expected_cost(p, agent.policy, [1, 0], 0.25) < high
    with pytest.raises(wdrl.InputError, match="sampler's disturbance must be a vector of 2"):
        evaluate(agent, p, adversary=wdrl.Sampler(lambda rng, stage: 1.0))


def test_a_shifted_law_has_an_exact_optimum(p):
    agent, mean, cov = OptimalAgent(p), p.sample_mean + np.array([0.5, 0]), 4 * p.sample_cov
    result = evaluate(agent, p, 20_000, adversary=wdrl.Shifted([0.5, 0], scale=2))
    exact = wdrl.expected_cost(p, agent.policy, mean, cov)
    assert result.mean_cost == pytest.approx(exact, rel=0.01)
    optimum = wdrl.solve(p.replace(samples=mean + 2 * (p.samples - p.sample_mean), penalty=np.inf)).cost
    assert result.regret == pytest.approx(exact - optimum, rel=0.002)


def test_the_best_response_attains_the_worst_case(p):
    p, policy = p.replace(penalty=1), wdrl.AffinePolicy(-0.5 * np.eye(2))
    low, high = evaluate(policy, p, 40_000, adversary="best-response").return_interval
    assert wdrl.solve(p).cost + wdrl.expected_regret(p, policy) < -high < wdrl.worst_case_cost(p, policy) < -low
    with pytest.raises(wdrl.InputError, match="unbounded"):
        gym.make("WDRLQ-NearThreshold-v0", adversary=wdrl.BestResponse(wdrl.lqg_policy(p)))


def test_an_unknown_adversary():
    with pytest.raises(wdrl.InputError, match='adversary must be "worst-case"'):
        gym.make("WDRLQ-v0", adversary="worst")


def test_a_samplers_memory_belongs_to_one_episode(p):
    held = {}

    def hold(rng, stage):
        if stage == 0:
            held["w"] = rng.standard_normal(2)
        return held["w"]

    env = gym.make_vec("WDRLQ-v0", 3, horizon=4, adversary=wdrl.Sampler(hold))
    env.reset(seed=0)
    played = np.array([env.step(np.zeros((3, 2)))[4]["disturbance"] for _ in range(4)])
    assert (np.ptp(played, axis=0).max(), len(np.unique(played))) == (0, 6)
    p, agent = p.replace(horizon=20), OptimalAgent(p.replace(horizon=20))
    batched, singly = (evaluate(a, p, 30, adversary=wdrl.Sampler(hold)) for a in (agent, lambda o: agent.predict(o)[0]))
    assert batched.mean_cost == pytest.approx(singly.mean_cost)


def test_randomisation_draws_one_law_and_plant_for_each_episode():
    p = scalar(A=0.5, samples=[-1, 3], horizon=30)
    env = gym.make_vec("WDRLQ-v0", 2000, problem=p, adversary=wdrl.Randomized(shift=0.5, scale=3, plant=0.2))
    states, disturbances = [env.reset(seed=0, options={"state": [1]})[0][:, 0]], []
    for _ in range(30):
        seen, _, _, _, info = env.step(np.zeros((2000, 1)))
        states.append(seen[:, 0])
        disturbances.append(info["disturbance"][:, 0])
    x, w = np.array(states), np.array(disturbances)
    plants = (x[1:] - w) / x[:-1]
    assert np.ptp(plants, axis=0).max() < 1e-6
    shifts, scales = (w.max(axis=0) + w.min(axis=0)) / 2 - 1, np.ptp(w, axis=0) / 4
    for uniform in (shifts, np.log(scales) / np.log(3), (plants[0] - 0.5) / 0.1):
        assert kstest(uniform, "uniform", args=(-1, 2)).pvalue > 0.001
