"""Models that were made with torch and stable-baselines3 are scored as they act, or refused."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common import env_util
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import OptimalAgent, StationaryAgent, compare, evaluate, load_agent, make_vec_env
from wdrl_scripts.cli import app

ID = "WDRLQ-Train-v0"

pytestmark = pytest.mark.filterwarnings("ignore:Every episode diverged")  # Untrained models may.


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


def scaled_stationary(env_id):
    """The stationary optimum as a layer in the units of a training id."""
    scaling, policy = wdrl.TrainingView(env_id).scaling, wdrl.steady_state(wdrl.load_problem(env_id)).policy
    layer = torch.nn.Linear(len(scaling.observation), len(scaling.action))
    layer.weight.data = torch.tensor(np.pad(policy.K, ((0, 0), (0, 1))) * scaling.observation / scaling.action[:, None])
    layer.bias.data = torch.tensor(policy.k / scaling.action)
    return layer.float()


def test_the_id_says_which_units_any_agent_speaks():
    robust, layer = "WDRLQ-Robust-Train-v0", scaled_stationary("WDRLQ-Robust-Train-v0")
    true = evaluate(StationaryAgent("robust"), "robust", 20).regret

    def function(seen):
        return layer(torch.as_tensor(seen)).detach().numpy()

    for agent in (layer, function, StationaryAgent("robust"), wdrl.TrainingView(robust).agent(layer)):
        assert evaluate(agent, robust, 20).regret == pytest.approx(true, rel=1e-3)
    assert compare(robust, {"net": layer}, exact=False, episodes=20).agents["net"].evaluation.regret == pytest.approx(
        true, rel=1e-3
    )
    with pytest.warns(wdrl.WDRLWarning, match="Every episode diverged.*other units"):
        assert evaluate(layer, "robust", 20).score == 0


class Observer(torch.nn.Module):
    """The stationary controller of `sensor`, which keeps its own state."""

    def __init__(self):
        super().__init__()
        self.controller = wdrl.steady_state(wdrl.load_problem("sensor")).policy
        self.reset()

    def reset(self):
        self.z = self.controller.initial_state

    def forward(self, seen):
        y = seen[:, :1].double().numpy()
        z = np.broadcast_to(self.z, (len(y), 2))
        u = self.controller.control(z, y)
        self.z = self.controller.next_state(z, y, u)
        return torch.tensor(u)


class SingleObserver:
    """The same, written for one observation. It would misread a batch without failing."""

    def __init__(self):
        self.inner = Observer()
        self.reset = self.inner.reset

    def predict(self, seen):
        action = self.inner(torch.tensor(np.ravel(seen)[None, :1])).numpy()
        return np.broadcast_to(action[0], (*np.shape(seen)[:-1], 2))


@pytest.mark.parametrize(("agent", "episodes"), [(Observer, 12), (SingleObserver, 5)])
def test_a_state_is_reset_however_the_episodes_are_batched(agent, episodes, monkeypatch):
    monkeypatch.setattr("wdrl_gym.simulation.rollout.BATCH", 4)
    result = evaluate(agent(), "sensor", episodes)
    assert result.regret == pytest.approx(evaluate(StationaryAgent("sensor"), "sensor", episodes).regret, rel=1e-4)
    assert result.local_worst_case_cost is None


def test_a_normaliser_is_applied_and_frozen():
    env = gym.wrappers.NormalizeObservation(gym.make(ID))
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    mean, variance = env.obs_rms.mean.copy(), env.obs_rms.var.copy()

    def wrap(scored):
        scored = gym.wrappers.NormalizeObservation(scored)
        scored.obs_rms = env.obs_rms
        return scored

    def by_hand(seen):
        return model.predict((seen[:, :] - mean) / np.sqrt(variance + 1e-8), deterministic=True)[0]

    assert evaluate(model, ID, 3, wrap=wrap).regret == pytest.approx(regret(by_hand, ID), rel=1e-4)
    np.testing.assert_array_equal(env.obs_rms.mean, mean)
    with pytest.raises(wdrl.InputError, match="wrap="):
        regret(model, ID)
    with pytest.raises(wdrl.InputError, match="no statistics yet"):
        evaluate(model, ID, 3, wrap=gym.wrappers.NormalizeObservation)


def test_frame_stacks_delays_and_noise_go_through_wrap():
    def stacked(env):
        return gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2, padding_type="zero"))

    def on_older_frame(seen):
        return -0.3 * seen[:, :2]

    delayed = wdrl.LinearController(np.zeros((2, 2)), np.eye(2), -0.3 * np.eye(2))
    true = evaluate(delayed, "two-state", 70)
    for agent, wrap in (
        (on_older_frame, stacked),
        (lambda seen: -0.3 * seen[:2], lambda env: gym.wrappers.DelayObservation(env, 1)),
    ):
        result = evaluate(agent, "two-state", 70, wrap=wrap)
        assert (result.regret, result.mean_return) == pytest.approx((true.regret, true.mean_return))

    def noisy(env):
        return gym.wrappers.TransformObservation(env, lambda o: o + env.np_random.normal(0, [0.1, 0.1, 0]), None)

    first, again = (evaluate(OptimalAgent("two-state"), ID, 5, wrap=noisy).regret for _ in range(2))
    assert first == again > 0.1
    model = PPO("MlpPolicy", stacked(gym.make(ID)), seed=0)
    assert evaluate(model, ID, 2, wrap=stacked).episodes == 2
    for wrap, words in (
        (None, "wrap="),
        (lambda env: env, "the same wrappers"),
        (lambda env: gym.wrappers.TimeLimit(stacked(env), 5), "whole episodes"),
        (lambda env: stacked(gym.make(ID)), "make no new one"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            evaluate(model, ID, 2, wrap=wrap)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("norm_obs", [True, False])
def test_a_loaded_model_is_refused_only_if_it_needs_statistics(algorithm, norm_obs, tmp_path):
    env = VecNormalize(make_vec_env(ID, 2, seed=0), norm_obs=norm_obs)
    settings = {"n_steps": 32, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 100}
    model, path = algorithm("MlpPolicy", env, seed=0, **settings).learn(64), tmp_path / "model.zip"
    model.save(path)
    for load in (algorithm.load, lambda path: load_agent(path, ID, allow_pickle=True)):
        if norm_obs:
            with pytest.raises(wdrl.InputError, match="behind VecNormalize"):
                regret(load(path), ID)
        else:
            assert regret(load(path), ID) == regret(model, ID)


def test_a_policy_samples_on_request():
    class Gaussian(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.mean = scaled_stationary(ID)

        def forward(self, seen):
            return torch.distributions.Normal(self.mean(seen), 0.5)

    policy, p = Gaussian(), wdrl.load_problem(ID)
    state = torch.get_rng_state()
    sampled, again = (evaluate(policy, ID, 400, deterministic=False) for _ in range(2))
    assert sampled.regret == again.regret
    assert torch.equal(state, torch.get_rng_state())
    # Independent noise on each action costs its variance times the control Hessian, which is at least R.
    P, noise = wdrl.steady_state(p).P, 0.5 * wdrl.TrainingView(ID).scaling.action
    hessian = p.R + np.linalg.inv(np.linalg.inv(P) - p.Xi @ p.Xi.T / p.penalty)
    assert sampled.regret == pytest.approx(p.horizon * hessian.diagonal() @ noise**2, rel=0.03)
    assert evaluate(policy, ID, 20).relative_regret < 1e-3


def test_a_discount_that_matters_is_mentioned():
    grid = "WDRLQ-TwoAreaGrid-Train-v0"
    layer = scaled_stationary(grid)
    layer.gamma = 0.9
    with pytest.warns(wdrl.WDRLWarning, match="discount of 0.9 .* 10.9%"):
        evaluate(layer, grid, 5)
    layer.gamma = 0.99
    assert evaluate(layer, grid, 5).notes == ()


def test_make_vec_env_has_what_a_monitor_has():
    ours, theirs = make_vec_env(ID, 2, seed=0), env_util.make_vec_env(ID, 2, seed=0)
    for env in (ours, theirs):
        env.reset()
        for _ in range(170):
            env.step(np.zeros((2, 2), np.float32))
    for name in ("get_episode_rewards", "get_episode_lengths", "get_total_steps"):
        np.testing.assert_allclose(ours.env_method(name), theirs.env_method(name), rtol=1e-6)
    assert np.shape(ours.env_method("get_episode_times", indices=1)) == (1, 2)


def test_a_state_behind_a_method_or_a_container_is_reset_and_one_that_leaks_is_noticed():
    true = evaluate(StationaryAgent("sensor"), "sensor", 10).regret
    for agent in (Observer().forward, torch.nn.Sequential(Observer()), SingleObserver().predict):
        assert evaluate(agent, "sensor", 10).regret == pytest.approx(true, rel=1e-4)
    hidden = Observer()
    with pytest.warns(wdrl.WDRLWarning, match="leaks from one episode"):
        evaluate(lambda seen: hidden(torch.tensor(seen[None]))[0].numpy(), "sensor", 10)


def test_sampling_that_is_asked_for_happens_or_is_missed():
    with pytest.warns(wdrl.WDRLWarning, match="changed nothing"):
        evaluate(scaled_stationary(ID), ID, 10, deterministic=False)
    regrets = []
    for seed in (0, 1):
        model = PPO("MlpPolicy", ID, seed=0, use_sde=True)
        torch.manual_seed(seed)
        model.policy.reset_noise()
        regrets.append(evaluate(model, ID, 3, deterministic=False).regret)
    assert regrets[0] == regrets[1] != regret(model, ID)


def test_an_environment_is_not_stripped_in_silence():
    for env, words in (
        (gym.make("WDRLQ-v0", adversary="nominal"), "another adversary"),
        (gym.wrappers.DelayObservation(gym.make("WDRLQ-v0"), 1), "DelayObservation would be ignored"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            evaluate(OptimalAgent("two-state"), env)
