import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from support import random_problem

import wdrl_gym as wdrl
from wdrl_gym.envs import WDRLQVectorEnv
from wdrl_gym.registration import PRESET_OF_ID


def assert_same(ours, theirs):
    """Results of reset or step, compared where the masks say that they hold."""
    for a, b in zip(ours[:-1], theirs[:-1], strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)
    assert set(ours[-1]) == set(theirs[-1])
    for key, values in theirs[-1].items():
        if key == "final_info":
            assert_same([ours[-1][key]], [values])
        elif not key.startswith("_"):
            mask = theirs[-1][f"_{key}"]
            np.testing.assert_array_equal(ours[-1][f"_{key}"], mask)
            np.testing.assert_allclose(np.stack(ours[-1][key][mask]), np.stack(values[mask]), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("problem", ["near-threshold", random_problem(3, 6, stagewise=True)])
@pytest.mark.parametrize(("env_id", "limit"), [("WDRLQ-v0", None), ("WDRLQ-v0", 3), ("WDRLQ-Train-v0", 5)])
def test_it_plays_the_single_environments_episodes(mode, problem, env_id, limit):
    ours = gym.make_vec(env_id, 7, problem=problem, max_episode_steps=limit, autoreset_mode=mode)
    theirs = SyncVectorEnv(
        [lambda: gym.make(env_id, problem=problem, max_episode_steps=limit)] * 7, autoreset_mode=mode
    )
    assert (isinstance(ours, WDRLQVectorEnv), ours.metadata["autoreset_mode"]) == (True, mode)
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    for t in range(40):
        actions = ours.action_space.sample()
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        ended = result[2] | result[3]
        mask = ended if mode is AutoresetMode.DISABLED else (np.arange(7) == t) & ~ended
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask, "stage": t % 3}) for env in (ours, theirs)))


def test_many_clocks_across_blocks_and_large_matrices():
    rng = np.random.default_rng(0)
    p = wdrl.Problem(
        A=0.1 * rng.standard_normal((18, 18)), B=1, Xi=1, Q=1, R=1, penalty=9, horizon=90, samples=np.eye(18)
    )
    many, one = gym.make_vec("WDRLQ-v0", 700, problem=p), gym.make("WDRLQ-v0", problem=p)
    stages, states, actions = rng.integers(90, size=700) * (np.arange(700) % 2), *rng.standard_normal((2, 700, 18))
    many.reset(seed=0, options={"stage": stages, "state": states})
    observations, rewards, _, _, info = many.step(actions)
    np.testing.assert_allclose(observations[:, :-1], states @ p.A.T + actions + info["disturbance"], atol=1e-12)
    for i in range(0, 700, 23):
        one.reset(seed=i, options={"stage": stages[i], "state": states[i]})
        assert one.step(actions[i])[1] == pytest.approx(rewards[i])


@pytest.mark.parametrize("env_id", PRESET_OF_ID)
def test_every_id_has_it(env_id):
    env = gym.make_vec(env_id, 3, render_mode="rgb_array")
    assert env.reset()[0] in env.observation_space
    assert (env.problem.name, len(env.render())) == (PRESET_OF_ID[env_id], 3)


@pytest.mark.parametrize("env_id", ["WDRLQ-NearThreshold-v0", "WDRLQ-NearThreshold-Train-v0"])
def test_the_step_that_is_compiled_for_one_shape_is_the_same_step(env_id):
    many, few = gym.make_vec(env_id, 2048, horizon=9), gym.make_vec(env_id, 70, horizon=9)
    for env in (many, few):
        env.reset(seed=0)
    for actions in np.random.default_rng(0).standard_normal((25, 2048, 2)):
        for a, b in zip(many.step(actions)[:3], few.step(actions[:70])[:3], strict=True):
            np.testing.assert_array_equal(a[:70], b)


def test_one_bad_action_moves_no_copy():
    env, twin = (gym.make_vec("WDRLQ-v0", 300) for _ in range(2))
    actions = np.zeros((300, 2))
    for each in (env, twin):
        each.reset(seed=0)
    with pytest.raises(wdrl.InputError, match="must be finite"):
        env.step(np.vstack([actions[1:], [np.nan, 0]]))
    np.testing.assert_equal(env.step(actions), twin.step(actions))


def test_without_autoreset_an_ended_copy_must_be_reset():
    env = gym.make_vec("WDRLQ-v0", 2, horizon=1, autoreset_mode="Disabled")
    env.reset(seed=0)
    env.step(np.zeros((2, 2)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.zeros((2, 2)))


WORKERS = """
import gymnasium as gym, numpy as np, wdrl_gym
from stable_baselines3.common.vec_env import SubprocVecEnv

def make():
    return gym.make("wdrl_gym:WDRLQ-v0")

if __name__ == "__main__":
    wdrl_gym.validate_moments(wdrl_gym.load_problem("two-state"), 20_000, threads=2)
    for method in ("fork", "spawn"):
        env = gym.vector.AsyncVectorEnv([make], context=method)
        env.reset(seed=0)
        print(env.step(np.zeros((1, 2)))[1][0])
        env.close()
        env = SubprocVecEnv([make], start_method=method)
        env.seed(0)
        env.reset()
        print(env.step(np.zeros((1, 2)))[1][0])
        env.close()
"""


def test_forked_and_spawned_workers_after_threaded_code(tmp_path):
    (tmp_path / "workers.py").write_text(WORKERS)
    result = subprocess.run([sys.executable, tmp_path / "workers.py"], capture_output=True, text=True, timeout=200)
    env = gym.make("WDRLQ-v0")
    env.reset(seed=0)
    assert list(map(float, result.stdout.split())) == pytest.approx([env.step([0, 0])[1]] * 4), result.stderr
