import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as make_dummy_vec_env
from support import close

import wdrl_agents as agents
import wdrl_gym as wdrl


@pytest.mark.parametrize("env_id", ["WDRLQ-v0", "WDRLQ-Train-v0"])
@pytest.mark.parametrize(
    "arguments", [{}, {"max_episode_steps": 3}, {"adversary": wdrl.Shifted([1, 0])}], ids=["plain", "limit", "shifted"]
)
def test_it_equals_the_librarys_own(env_id, arguments):
    keys = {"n_envs": 3, "seed": 5, "env_kwargs": {"horizon": 4, "render_mode": None, **arguments}}
    ours, theirs = agents.make_vec_env(env_id, **keys), make_dummy_vec_env(env_id, **keys)
    for env in (ours, theirs):
        env.set_options([{}, {"stage": 2}, {"state": [0.5, 0]}])
    close(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).standard_normal((9, 3, 2)):
        *results, infos = ours.step(actions)
        *expected, expected_infos = theirs.step(actions)
        for a, b in zip(results, expected, strict=True):
            close(a, b, 1e-6)
        for info, other in zip(infos, expected_infos, strict=True):
            assert info.get("TimeLimit.truncated", False) == other.pop("TimeLimit.truncated")
            episodes = [each.pop("episode", {"r": 0, "l": 0}) for each in (info, other)]
            close(*([each["r"], each["l"]] for each in episodes), 1e-6)
            for key in other:
                close(info[key], other[key])
    for name in ("action_space", "observation_space"):
        assert ours.get_attr(name) == theirs.get_attr(name) == ours.env_method("get_wrapper_attr", name)


def test_ppo_logs_the_episodes_return():
    model = PPO("MlpPolicy", agents.make_vec_env("WDRLQ-Train-v0", 2, horizon=5), n_steps=32, n_epochs=1).learn(64)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 12


def test_options_do_not_skip_windows_of_a_replay():
    env = agents.make_vec_env("two-state", 3, horizon=1, adversary=wdrl.Replay(np.arange(12.0).reshape(6, 2)))
    env.set_options({"state": [0, 0]})
    env.reset()
    assert [info["disturbance"][0] for info in env.step(np.zeros((3, 2)))[3]] == [0, 2, 4]


@pytest.mark.parametrize("name", ["problem", "penalty", "horizon", "adversary", "action_space", "render_mode"])
def test_what_cannot_be_changed_is_refused(name):
    with pytest.raises(wdrl.InputError, match="Make a new environment"):
        agents.make_vec_env().set_attr(name, None)


def test_an_argument_that_it_lacks_is_named():
    with pytest.raises(wdrl.InputError, match="Unknown argument 'monitor_dir'"):
        agents.make_vec_env(monitor_dir="logs")
