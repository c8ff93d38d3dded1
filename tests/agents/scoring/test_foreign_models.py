"""Models that were made with torch and stable-baselines3 are scored as they act, or refused."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import evaluate, load_agent, make_vec_env
from wdrl_scripts.cli import app

ID = "WDRLQ-Train-v0"


def regret(agent, problem="two-state"):
    return evaluate(agent, problem, 3).regret


def test_a_torch_module_is_scored_in_evaluation_mode():
    module = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(3, 2, bias=False))
    module[1].weight.data = -0.5 * torch.eye(2, 3)
    assert regret(module, "WDRLQ-v0") == pytest.approx(regret(wdrl.AffinePolicy(-0.5 * np.eye(2))), rel=1e-5)
    view = wdrl.TrainingView()
    assert regret(view.agent(module)) == pytest.approx(regret(view.agent(lambda seen: -0.5 * seen[:2])), rel=1e-4)
    assert module.training


@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3])
def test_a_model_of_a_view_is_mapped_back_or_refused(algorithm, tmp_path):
    model = algorithm("MlpPolicy", gym.make(ID), seed=0, policy_kwargs={"net_arch": [8]})
    true, path = regret(wdrl.TrainingView(ID).agent(model)), tmp_path / "model.zip"
    model.save(path)
    loaded = [load_agent(path, ID, allow_pickle=True), load_agent(path, allow_pickle=True, trained_on=ID)]
    assert [regret(model), regret(algorithm.load(path), ID), *map(regret, loaded)] == [true] * 4
    for ask, message in (
        (lambda: regret(algorithm.load(path)), "comes from a training environment"),
        (lambda: load_agent(path, "two-state", allow_pickle=True), "Say which"),
        (lambda: wdrl.TrainingView("two-state").agent(model), "Use the TrainingView that it was trained on"),
    ):
        with pytest.raises(wdrl.InputError, match=message):
            ask()


def test_a_zip_needs_consent_and_its_statistics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = VecNormalize(make_vec_env("two-state", 2, seed=0))
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(64)
    model.save("model.zip")
    env.save("stats.pkl")
    true = regret(lambda seen: model.predict(env.normalize_obs(seen[:, :]), deterministic=True)[0])
    assert regret(model) == regret(load_agent("model.zip", allow_pickle=True, normalize="stats.pkl")) == true
    line = "compare WDRLQ-v0 --no-exact --episodes 3 --json --agent model.zip"
    for flags, words in (("", "--allow-pickle"), ("--allow-pickle", "--normalize FILE")):
        result = CliRunner().invoke(app, f"{line} {flags}")
        assert (result.exit_code, words in result.stderr) == (2, True)
    assert repr(true) in CliRunner().invoke(app, f"{line} --allow-pickle --normalize stats.pkl").stdout
