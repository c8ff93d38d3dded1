import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_checker import check_env
from support import close, play

import wdrl_gym as wdrl
from wdrl_agents import evaluate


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
