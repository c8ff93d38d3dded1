import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from support import close, play

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAdversary, evaluate
from wdrl_gym.envs import AttackEnv
from wdrl_gym.registration import PRESET_OF_TRAINING_ID


def gain(seen):
    return -0.15 * seen[..., :2].astype(float)


def test_the_view_is_the_same_game_in_other_units():
    view = wdrl.TrainingView(shaping=0)
    check_env(view.env())
    agent, vector = view.agent(gain), view.vector_env(1)
    scaled, plain = play(view.env(), gain, seed=2), play(gym.make("WDRLQ-v0"), lambda o: agent.predict(o)[0], seed=2)
    close([reward * view.scaling.reward for _, reward, _ in scaled], [reward for _, reward, _ in plain])
    seen, info = vector.reset(seed=2)
    for expected, reward, single_info in scaled:
        seen, rewards, _, _, info = vector.step(gain(seen))
        close([*seen[0], rewards[0]], [*expected, reward])
        assert "regret" not in info | single_info
    assert 0 < evaluate(agent, view.problem, 50).relative_regret < 1


def test_leaving_the_box_costs_the_optimal_cost_to_go_and_the_surcharge(p):
    view, plain = wdrl.TrainingView(p, shaping=3, surcharge=2), gym.make("WDRLQ-v0")
    steps = play(view.env(), lambda _: np.ones(2), seed=0)
    start = plain.reset(seed=0)[0][:2]
    observation, reward, ended, _, _ = plain.step(view.scaling.action)
    assert (len(steps), ended, steps[0][2]["diverged"]) == (1, False, True)
    reward += 3 * (start @ p.Q @ start - observation[:2] @ p.Q @ observation[:2])
    close(steps[0][1], (reward - wdrl.solve(p).value(1)(observation[:2])) / view.scaling.reward - 2 * 79)


def test_shaping_adds_to_a_whole_episode_only_what_the_start_decides(p):
    plain, shaped = (wdrl.TrainingView(p, shaping=shaping) for shaping in (0, 2))
    returns = [sum(reward for _, reward, _ in play(view.env(), gain, seed=2)) for view in (plain, shaped)]
    start = gym.make("WDRLQ-v0").reset(seed=2)[0][:2]
    close(returns[1] - returns[0], 2 * start @ p.Q @ start / shaped.scaling.reward)


def test_an_action_is_not_broadcast_by_the_scaling():
    env = wdrl.TrainingView().env()
    env.reset()
    with pytest.raises(wdrl.InputError, match="shape"):
        env.step([0.1])


@pytest.mark.parametrize("env_id", PRESET_OF_TRAINING_ID)
def test_a_training_id_plays_whole_episodes_and_never_reads_the_optimal_values(env_id, falsify_solution):
    def episode(env):
        env.action_space.seed(0)
        return play(env, lambda _: env.action_space.sample(), seed=0)

    env, preset = gym.make(env_id), PRESET_OF_TRAINING_ID[env_id]
    steps, charged = episode(env), episode(wdrl.TrainingView(preset, leaving="charge").env())
    assert (len(steps), any(info["diverged"] for _, _, info in steps)) == (env.unwrapped.problem.horizon, True)
    assert all("regret" not in info and np.abs(seen).max() <= 1 for seen, _, info in steps[:-1])
    falsify_solution()
    np.testing.assert_equal(episode(gym.make(env_id)), steps)
    assert episode(wdrl.TrainingView(preset, leaving="charge").env())[-1][1] != charged[-1][1]


def test_a_training_id_is_the_same_game_and_maps_back_in_one_call():
    env = gym.make("WDRLQ-Robust-Train-v0", horizon=30)
    view, p = env.unwrapped.view, env.unwrapped.problem
    agent = wdrl.TrainingView("wdrl_gym:WDRLQ-Robust-Train-v0", horizon=30).agent(lambda seen: -6 * seen[:2])
    plain = gym.make("WDRLQ-Robust-v0", horizon=30)
    start = plain.reset(seed=2)[0][:2]
    costs = [reward for _, reward, _ in play(plain, lambda seen: agent.predict(seen)[0], seed=2)]
    shaped = [reward for _, reward, _ in play(env, lambda seen: -6 * seen[:2], seed=2)]
    close(sum(shaped) * view.scaling.reward, sum(costs) + 2 * start @ p.Q @ start, 1e-6)


def test_leaving_by_each_rule():
    raw = gym.make("WDRLQ-Robust-v0")
    start, p = raw.reset(seed=0)[0][:2], raw.unwrapped.problem
    after, reward, _, _, info = raw.step(wdrl.TrainingView(p).scaling.action)
    shaping = 2 * (start @ p.Q @ start - after[:2] @ p.Q @ after[:2])
    for leaving in ("truncate", "restart"):
        view = wdrl.TrainingView(p, leaving=leaving)
        cost = (info["cost"] - shaping) / view.scaling.reward
        expected = (reward + shaping) / view.scaling.reward if leaving == "truncate" else -5 - 12 * cost / (12 + cost)
        for env in (view.env(), view.vector_env(1)):
            env.reset(seed=0)
            seen, scaled, terminated, truncated, _ = env.step(env.action_space.high)
            close(scaled, expected)
            assert (terminated, truncated) == (False, leaving == "truncate")
            assert np.allclose(seen * view.scaling.observation, after) == (leaving == "truncate")


def restarts(problem):
    """What 2,000 copies see after an action that throws them out of the box."""
    env = wdrl.TrainingView(problem, leaving="restart").vector_env(2000)
    env.reset(seed=0)
    seen, _, _, _, info = env.step(1e4 * env.action_space.high)
    assert info["diverged"].all()
    return seen[:, :-1] * env.view.scaling.observation[:-1], seen[:, :-1]


@pytest.mark.parametrize("name", ["robust", "two-area-grid"])
def test_restarts_lie_evenly_between_the_first_mean_and_the_edge(name):
    p = wdrl.load_problem(name)
    states, scaled = restarts(p)
    mean = p.initial_mean / wdrl.TrainingView(p, leaving="restart").scaling.observation[:-1]
    share = np.maximum((scaled - mean) / (1 - mean), (mean - scaled) / (1 + mean)).max(axis=1)
    assert share.max() < 1
    assert np.quantile(share, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.04)
    assert not states[:, p.initial_cov.diagonal() == 0].any()


def test_a_certain_first_state_is_also_the_restart():
    p = wdrl.load_problem("robust").replace(initial_cov=np.zeros((2, 2)))
    close(restarts(p)[0], np.tile(p.initial_mean, (2000, 1)), 1e-6)


def test_a_restart_does_not_widen_the_sensors_noise():
    p = wdrl.load_problem("sensor")
    p = p.replace(initial_cov=0 * p.initial_cov)
    first = gym.make_vec("WDRLQ-v0", 2000, problem=p).reset(seed=0)[0][:, :-1]
    assert restarts(p)[0].std(axis=0) == pytest.approx(first.std(axis=0), rel=0.1)


def test_a_function_of_one_observation_keeps_its_memory_behind_a_view():
    class Delayed:
        def __call__(self, seen):
            before, self.state = seen[:2] if seen[2] == 1 else self.state, seen[:2]
            return np.array([-0.1 * before[0], -0.1 * before[1]])

    view = wdrl.TrainingView(horizon=6)
    scaled, unit = Delayed(), view.scaling
    plain = evaluate(lambda seen: scaled(unit.observe(seen)) * unit.action, view.problem, 5)
    assert evaluate(view.agent(Delayed()), view.problem, 5).regret == pytest.approx(plain.regret)
    assert plain.local_worst_case_cost is None


@pytest.mark.filterwarnings("ignore:We recommend you to use a symmetric")
@pytest.mark.parametrize("leaving", ["restart", "truncate"])
def test_the_attackers_view_is_the_attack_environment_in_other_units(leaving):
    p = wdrl.load_problem("robust", horizon=12)
    view = wdrl.TrainingView(p, shaping=0, leaving=leaving).attack(LQGAgent(p))
    check_env(view.env())

    def push(seen):
        return 0.02 * seen[..., :2] - 0.01 * seen[..., 4:6]

    attacker = view.agent(push)
    scaled = play(view.env(), push, seed=3)
    plain = play(AttackEnv(LQGAgent(p), p), lambda seen: attacker.predict(seen)[0], seed=3)
    close([reward * view.scaling.reward for _, reward, _ in scaled], [reward for _, reward, _ in plain], 1e-6)
    vector = view.vector_env(2)
    seen = vector.reset(seed=2)[0]
    for _, reward, _ in scaled:
        seen, rewards, *_ = vector.step(push(seen))
        close(rewards[1], reward, 1e-6)


def test_a_learnt_attacker_can_be_the_adversary():
    p = wdrl.load_problem("robust")
    exact, learnt = (gym.make_vec("WDRLQ-v0", 3, problem=p, adversary=a) for a in ("worst-case", OptimalAdversary(p)))
    for env in (exact, learnt):
        env.reset(seed=0, options={"stage": [0, 40, 78]})
    for actions in np.random.default_rng(0).standard_normal((4, 3, 2)):
        close(learnt.step(actions)[0], exact.step(actions)[0])
    score = evaluate(LQGAgent(p), p, 4000, adversary=OptimalAdversary(p))
    assert score.return_interval[0] < -wdrl.solve(p).cost * 1.207 < score.return_interval[1]
