import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import ot
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import close, play, random_problem, seeds

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAgent
from wdrl_gym.registration import PRESET_OF_ID


@pytest.mark.parametrize("env_id", PRESET_OF_ID)
def test_both_checkers(env_id):
    env = gym.make(env_id)
    assert env.spec.max_episode_steps is None
    assert gym.envs.registration.EnvSpec.from_json(env.spec.to_json()) == env.spec
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # They advise a [-1, 1] action and bounded observations.
        check_env(env.unwrapped)
        check_for_sb3(env)


def moved_samples(p, x, u, t):
    """The paper's wstar-affine-xu."""
    after, samples = wdrl.solve(p).value(t + 1), p.samples if p.samples.ndim == 2 else p.samples[t]
    margin = p.penalty * np.eye(p.n_disturbances) - p.Xi.T @ after.P @ p.Xi
    pull = p.Xi.T @ (after.P @ (p.A @ x + p.B @ u) + after.s)
    return samples, np.linalg.solve(margin, (pull + p.penalty * samples).T).T


@given(seeds)
def test_a_step_is_the_papers_and_its_transport_cost_is_the_linear_programs(seed):
    p, rng = random_problem(seed, stagewise=seed % 2), np.random.default_rng(seed)
    x, u, t = rng.standard_normal(p.n_states), rng.standard_normal(p.n_controls), int(rng.integers(12))
    env, best = gym.make("WDRLQ-v0", problem=p), wdrl.solve(p)
    env.reset(seed=seed, options={"state": x, "stage": t})
    observation, reward, ended, _, info = env.step(u)
    samples, moved = moved_samples(p, x, u, t)
    assert np.abs(moved - info["disturbance"]).max(axis=1).min() < 1e-9
    close(info["transport_cost"], ot.emd2([], [], ot.dist(moved, samples)), 1e-7)
    close(observation, [*(p.A @ x + p.B @ u + p.Xi @ info["disturbance"]), (11 - t) / 12])
    stage_cost, payment = x @ p.Q @ x + u @ p.R @ u, p.penalty * info["transport_cost"]
    close(info["cost"], stage_cost + ended * observation[:-1] @ p.Qf @ observation[:-1])
    assert (reward, ended, info["stage"]) == (pytest.approx(payment - info["cost"]), t == 11, t + 1)
    action_value = stage_cost - payment + best.value(t + 1)(p.A @ x + p.B @ u + moved @ p.Xi.T).mean()
    close(info["regret"], action_value - best.value(t)(x), 1e-7)


def test_every_sample_is_drawn_equally_often(p):
    env = gym.make_vec("WDRLQ-v0", 600, adversary="nominal")
    env.reset(seed=0)
    drawn = np.array([env.step(np.zeros((600, 2)))[4]["disturbance"] for _ in range(40)])
    index = (drawn[:, :, None] == p.samples).all(axis=-1).argmax(axis=-1)
    np.testing.assert_array_equal(p.samples[index], drawn)
    for a, b in ((index[1:], index[:-1]), (index[:, 1:], index[:, :-1])):
        pairs = np.bincount((12 * a + b).ravel(), minlength=144)
        assert ((pairs - pairs.mean()) ** 2 / pairs.mean()).sum() < 210  # chi-square, 143 degrees of freedom


def test_under_the_nominal_samples_regret_is_measured_from_lqg(p):
    env, agent = gym.make("WDRLQ-v0", adversary="nominal", penalty=0.01), LQGAgent(p)
    steps = play(env, lambda seen: agent.predict(seen)[0], seed=0)
    assert len(steps) == 80
    assert all(info["regret"] < 1e-25 and (info["transport_cost"], -r) == (0, info["cost"]) for _, r, info in steps)


def test_the_action_space_covers_the_optimal_loop_and_clips_nothing(p):
    env, (K, k) = gym.make("WDRLQ-v0"), wdrl.solve(p).policy.gains(0)
    reach = np.abs(K @ p.initial_mean + k) + 6 * np.sqrt(np.diag(K @ p.initial_cov @ K.T))
    np.testing.assert_array_equal(env.action_space.high, np.float32(np.ceil(10 * reach) / 10))
    env.reset(seed=0, options={"state": [0, 0]})
    assert env.step([1000 + 1e-9, 0])[4]["cost"] == pytest.approx(0.8 * (1000 + 1e-9) ** 2, rel=1e-15)


def test_divergence_ends_the_episode_and_is_charged_the_optimal_cost_to_go():
    p = wdrl.load_problem("near-threshold")
    steps = play(gym.make("WDRLQ-NearThreshold-v0"), lambda _: np.zeros(2), seed=0)
    (before, _, _), (after, reward, info) = steps[-2:]
    assert [each["diverged"] for _, _, each in steps] == [False] * (len(steps) - 1) + [True]
    charge = wdrl.solve(p).value(len(steps))(after[:2])
    close(reward, p.penalty * info["transport_cost"] - before[:2] @ p.Q @ before[:2] - charge)
    assert -np.finfo(np.float32).max < sum(r for _, r, _ in steps) < -1e6


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([np.nan, 0], "must be finite"),
        ([0, np.inf], "must be finite"),
        ([1e200, 0], "cost overflows"),
        ([0], r"shape \(2,\), got shape \(1,\)"),
        (0.0, "shape"),
        ([[0, 0]], "shape"),
        (["0", "0"], "real numbers"),
        (None, "real numbers"),
        ([0, [0]], "different lengths"),
    ],
)
def test_a_bad_action_leaves_the_episode_as_it_was(action, message):
    env = gym.make("WDRLQ-v0")
    env.reset(seed=1)
    env.step(np.ones(2))
    twin = copy.deepcopy(env)
    with pytest.raises(wdrl.InputError, match=message):
        env.step(action)
    np.testing.assert_equal(env.step(np.ones(2)), twin.step(np.ones(2)))


def test_there_is_no_step_before_the_start_or_after_the_end():
    env = gym.make("WDRLQ-v0", horizon=1).unwrapped
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded, match="Call reset"):
            env.step([0, 0])
        env.reset()
        assert env.step([0, 0])[2] is True


def through_read_only_memory(env):
    buffers = []
    data = pickle.dumps(env, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e)), through_read_only_memory])
def test_a_copy_goes_on_alike_through_later_episodes(clone):
    env = gym.make("WDRLQ-v0", render_mode="rgb_array")
    env.reset(seed=3)
    env.step([1, 1])
    twin = clone(env)
    for act in (lambda e: e.step([0, 1]), lambda e: e.reset(), lambda e: e.step([1, 0]), lambda e: e.render()):
        np.testing.assert_equal(act(twin), act(env))


def test_seeds_repeat_and_infos_are_fresh():
    env = gym.make("WDRLQ-v0")
    first, again, other = (play(env, lambda seen: -seen[:2], seed=seed) for seed in (5, 5, 6))
    np.testing.assert_equal(first, again)
    assert first[0][1] != other[0][1]
    assert len({info["disturbance"].tobytes() for _, _, info in first}) == 80
    keys = {"stage", "cost", "transport_cost", "disturbance", "regret", "diverged"}
    assert set(env.reset(options={"unknown": 1})[1]) == set(first[-1][2]) == keys


@pytest.mark.parametrize("options", [{"stage": 80}, {"stage": 1.5}, {"state": [1]}, {"state": [np.nan, 0]}])
def test_bad_reset_options(options):
    with pytest.raises(wdrl.InputError, match=next(iter(options))):
        gym.make("WDRLQ-v0").reset(options=options)


def test_frames_follow_the_episode(p):
    env, agent = gym.make("WDRLQ-v0", render_mode="rgb_array"), OptimalAgent(p)
    observation, _ = env.reset(seed=0)
    first = env.render()
    env.step(agent.predict(observation)[0])
    assert (first.shape, first.dtype) == ((480, 640, 3), np.uint8)
    assert (env.render() != first).any()
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), first)
