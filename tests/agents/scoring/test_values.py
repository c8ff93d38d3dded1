"""The optimal values, the floor that a discount sets, the score, and the check of a critic."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from stable_baselines3 import PPO, SAC, TD3
from support import close, play, seeds, with_references

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAgent, StationaryAgent, check_critic, discount_floor, evaluate, optimal_values

ID = "WDRLQ-Robust-Train-v0"


@settings(max_examples=8)
@given(seeds)
def test_the_values_satisfy_bellmans_equation_in_the_environment(seed):
    """One sample makes a step's expectation a single step."""
    p = with_references(seed, period=3 if seed % 2 else None)
    p = p.replace(samples=p.samples[:, :1, :, None])
    view = wdrl.TrainingView(p.replace(initial_cov=1e4), leaving="restart")
    for named, env, digits in ((p, gym.make("WDRLQ-v0", problem=p).unwrapped, 1e-8), (view, view.env(), 1e-4)):
        values, rng = optimal_values(named), np.random.default_rng(seed)
        seen, ended = env.reset(seed=seed)[0], False
        while not ended:
            best = values.action(seen)
            action = best + 0.01 * env.action_space.high * rng.standard_normal(best.shape)
            expected = values.action_value(seen, action)
            assert expected < values.state_value(seen) == pytest.approx(values.action_value(seen, best))
            seen, reward, ended, _, _ = env.step(action)
            assert reward + values.state_value(seen) == pytest.approx(expected, rel=digits, abs=digits)


def test_the_first_value_averages_to_the_optimal_return():
    p, envs = wdrl.load_problem("robust"), gym.make_vec("WDRLQ-Robust-v0", 2000)
    values, seen = optimal_values("WDRLQ-Robust-v0"), envs.reset(seed=0)[0]
    close(values.state_value(seen).mean(), -wdrl.solve(p).cost, 0.03)
    close(values.action(seen), OptimalAgent(p).predict(seen)[0])


def test_values_that_are_not_exact_are_refused_or_qualified():
    with pytest.raises(wdrl.InputError, match="does not tell the state"):
        optimal_values("sensor")
    with pytest.warns(wdrl.WDRLWarning, match="upper bounds"):
        optimal_values("building")
    with pytest.raises(wdrl.InputError, match="one for each observation"):
        optimal_values(ID).action_value(np.ones((4, 3)), np.ones(2))


def test_the_floor_of_a_discount():
    floors = [discount_floor("WDRLQ-TwoAreaGrid-Train-v0", gamma) for gamma in (0.99, 0.95, 0.9, 0.8)]
    assert floors == pytest.approx([0.0005, 0.015, 0.11, 9.0], rel=0.05)
    assert discount_floor(ID, 1) < 1e-12
    assert discount_floor("near-threshold", 0.9) == np.inf


def test_the_score_is_bounded_and_counts_a_lost_episode_as_zero():
    assert evaluate(OptimalAgent("robust"), "robust", 20).score == pytest.approx(1)
    agent, optimum = LQGAgent("robust"), wdrl.solve(wdrl.load_problem("robust")).cost
    env, result = gym.make("WDRLQ-Robust-v0"), evaluate(agent, "robust", 2000)
    regrets = [sum(step[2]["regret"] for step in play(env, lambda o: agent.predict(o)[0], seed=i)) for i in range(60)]
    assert result.score == pytest.approx(np.mean(optimum / (optimum + np.array(regrets))), abs=0.02)
    assert result.score_interval[0] < result.score < result.score_interval[1]

    def loses_the_first(seen):
        return OptimalAgent("robust").predict(seen)[0] + np.eye(len(seen), 1) * seen[:, :2] * 3

    assert evaluate(loses_the_first, "robust", 10).score == pytest.approx(0.9)
    assert evaluate(agent, "robust", 5, adversary=wdrl.Randomized()).score is None


def test_a_regret_that_is_not_from_the_best_possible_is_labelled():
    assert "lower bound" in evaluate(OptimalAgent("building"), "building", 2).notes[0]
    assert "nonlinear filter" in evaluate(OptimalAgent("sensor"), "sensor", 2).notes[0]


@pytest.mark.parametrize("env_id", [ID, "WDRLQ-Robust-v0"])
def test_the_true_critic_has_no_error_and_a_shifted_one_its_shift(env_id):
    values, agent = optimal_values(env_id), OptimalAgent(env_id)
    for critic, bias in ((values.state_value, 0), (lambda o, a: values.action_value(o, a) + 2, 2)):
        check = check_critic(agent, env_id, critic, 1)
        assert check.is_exact
        assert (check.bias, check.rms_error) == pytest.approx((bias, bias), abs=1e-5)


@pytest.mark.parametrize("env_id", [ID, "WDRLQ-Sensor-Train-v0"])
def test_exact_discounted_values_agree_with_simulated_ones(env_id):
    agent = StationaryAgent(env_id)

    class Hidden:
        """The same policy, with a state that keeps it from being taken for linear."""

        def predict(self, seen, state=None):
            action, state = agent.predict(seen, state and state[0])
            return action, [state]

    def unscaled(seen, state=None):
        action, state = Hidden().predict(seen * view.scaling.observation.astype(float), state)
        return action / view.scaling.action, state

    view, scaled = wdrl.TrainingView(env_id), Hidden()
    scaled.predict = unscaled
    exact = check_critic(agent, env_id, lambda o: o[:, 0], 0.9, states=800)
    simulated = check_critic(scaled, env_id, lambda o: o[:, 0], 0.9, states=800, rollouts=4)
    assert (exact.is_exact, simulated.is_exact) == (True, False)
    error = np.hypot(exact.values.std(), simulated.values.std()) / np.sqrt(800)
    assert abs(exact.values.mean() - simulated.values.mean()) < 3 * error


def test_simulated_values_have_honest_standard_errors():
    values = optimal_values(ID)

    def bent(seen):
        return values.action(seen[:, :]) + 1e-3 * np.abs(seen[:, :2]) ** 0.5

    check = check_critic(bent, ID, values.action_value, 1, states=100, rollouts=40)
    assert not check.is_exact
    z = ((check.estimates - check.values) / np.maximum(check.standard_errors, 1e-4))[check.stages < 79]
    assert 0.7 < z.std() < 1.4
    assert len(check.plot().lines) >= 2


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3])
def test_the_critics_of_stable_baselines3_are_read_in_the_environments_units(algorithm):
    model = algorithm("MlpPolicy", ID, seed=0, policy_kwargs={"net_arch": [8]})
    check = check_critic(model, ID, states=10, rollouts=2)

    def by_hand(observations, actions):
        seen = torch.tensor(observations)
        if algorithm is PPO:
            return model.policy.predict_values(seen).detach().numpy()
        return torch.min(*model.critic(seen, torch.tensor(actions / 6).float())).detach().numpy()

    if algorithm is not PPO:
        close(check.estimates, check_critic(model, ID, model.critic, states=10, rollouts=2).estimates)
    own = check_critic(
        model, ID, by_hand if algorithm is not PPO else lambda o: by_hand(o, None), states=10, rollouts=2
    )
    first = check.stages == 0  # SAC's entropy bonus draws random numbers, so its later states differ.
    close(check.estimates[first], own.estimates[first], 1e-5)
