import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import close
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents.learners.building import build_learner
from wdrl_agents.learners.deep.potential import QuadraticPotential
from wdrl_agents.learners.recipe import recipe_for

OFF_POLICY = {"steps": 800, "learning_starts": 100, "buffer_size": 320, "batch_size": 16, "layers": [8, 8]}
OFF_POLICY |= {"num_envs": 8}
ON_POLICY = {"steps": 1920, "num_envs": 4, "batch_size": 16, "n_epochs": 1}
TINY = {
    "model": ("model", {"steps": 2000}, "worst-case"),
    "lspi": ("lspi", {"steps": 2000}, "randomized"),
    "affine": ("affine", {"steps": 40_000, "population": 6, "episodes": 3}, "nominal"),
    "ppo": ("ppo", ON_POLICY | {"fit_every": 32}, "worst-case"),
    "rarl": ("ppo", ON_POLICY | {"fit_every": 32, "rounds": 20}, "rarl"),
    "sac": ("sac", OFF_POLICY | {"fit_every": 40}, "worst-case"),
    "td3": ("td3", OFF_POLICY | {"fit_every": 40}, "worst-case"),
    "ppo of 1.0": ("ppo-hard", ON_POLICY | {"surcharge": 0.0}, "worst-case"),
    "td3 of 1.0": ("td3", OFF_POLICY | {"episode_length": 0}, "worst-case"),
}


def test_ppo_learns_to_beat_lqg_where_robustness_matters():
    agent = agents.train("robust", "ppo-quick", seed=1)
    score = agents.evaluate(agent, "robust")
    assert (score.relative_regret < 0.03 < agent.curve[0].relative_regret, score.diverged_fraction) == (True, 0)


@pytest.mark.parametrize(("learner", "steps", "slack"), [("model", 10_000, 0.002), ("lspi", 50_000, 0.01)])
@pytest.mark.parametrize("name", ["robust", "quadruple-tank", "two-area-grid", "random:100"])
def test_least_squares_comes_close_to_the_stationary_policy(learner, steps, slack, name):
    p = wdrl.load_problem(name)
    agent = agents.train(p, learner, settings={"steps": steps})
    excess = wdrl.expected_regret(p, agent.policy) - wdrl.expected_regret(p, wdrl.steady_state(p).policy)
    assert (agent.steps, excess / wdrl.solve(p).cost < slack) == (steps, True)


@pytest.mark.parametrize(("learner", "settings"), [TINY[name][:2] for name in ("model", "affine", "ppo", "sac")])
def test_no_learner_reads_the_optimal_values_or_the_regret(learner, settings, falsify_solution):
    seen = np.random.default_rng(0).random((5, 3))
    honest = agents.train("near-threshold", learner, settings=settings)
    falsify_solution()
    other = agents.train("near-threshold", learner, settings=settings)
    np.testing.assert_array_equal(honest.predict(seen)[0], other.predict(seen)[0])
    assert honest.curve != other.curve


@pytest.mark.parametrize(
    ("regime", "least", "most"),
    [("nominal", 0.18, 0.24), ("randomized", 0.15, 0.27), ("worst-case", 0, 0.002), ("rarl", 0, 0.05)],
)
def test_only_a_regime_with_an_adversary_leaves_lqgs_regret_of_a_fifth(regime, least, most):
    agent = agents.train("robust", "model", regime=regime, settings={"steps": 20_000})
    assert least < wdrl.expected_regret(agent.problem, agent.policy) / 13.02646406 < most


def test_the_potential_is_the_policys_cost_to_go():
    rng, potential = np.random.default_rng(0), QuadraticPotential(1)
    for _ in range(40):
        x = rng.standard_normal((2000, 1))
        potential.fit(x, -(x[:, 0] ** 2), 0.5 * x + 0.1 * rng.standard_normal(x.shape), retained=0.3)
    close(potential(np.array([[-1.0], [2.0]])), np.array([1, 4]) / (1 - 0.25), 0.01)


def test_the_curve_goes_to_tensorboard(p, tmp_path):
    agent = agents.train(p, "model", settings={"steps": 2000}, tensorboard=tmp_path)
    events = EventAccumulator(str(tmp_path), size_guidance={"tensors": 0}).Reload().Tensors("score/relative_regret")
    logged = sorted((event.step, make_ndarray(event.tensor_proto).item()) for event in events)
    np.testing.assert_allclose(logged, [(point.steps, point.relative_regret) for point in agent.curve], rtol=1e-6)


def test_affine_search_learns_and_gets_its_exact_worst_case(p):
    agent = agents.train(p, "affine", settings={"steps": 4_000_000, "population": 32, "episodes": 16})
    score = agents.evaluate(agent, p)
    assert score.worst_case_is_exact
    assert score.regret == pytest.approx(wdrl.expected_regret(p, agent.policy), rel=0.1)
    assert 1 < score.worst_case_cost / wdrl.solve(p).cost < 1.02


@pytest.mark.parametrize("learner", TINY)
def test_a_resumed_run_equals_an_unbroken_one_and_its_file_is_never_unpickled(p, tmp_path, monkeypatch, learner):
    def interrupt(agent):
        if len(agent.curve) == 11:
            raise KeyboardInterrupt

    learner, settings, regime = TINY[learner]
    how = {"settings": settings, "regime": regime}
    p, seen, path = p.replace(horizon=30), np.random.default_rng(0).random((5, 3)), tmp_path / "agent.npz"
    unbroken = agents.train(p, learner, **how)
    with pytest.raises(KeyboardInterrupt):
        agents.train(p, learner, **how, path=path, progress=interrupt)
    for name in ("pickle.load", "pickle.loads", "torch.load"):
        monkeypatch.setattr(name, None)
    assert 0 < agents.load_agent(path).steps < unbroken.steps
    agents.train(p, learner, **how, path=path)
    loaded = agents.load_agent(path, p)
    np.testing.assert_array_equal(loaded.predict(seen)[0], unbroken.predict(seen)[0])
    assert (loaded.problem, loaded.recipe, loaded.curve) == (p, unbroken.recipe, unbroken.curve)
    assert "numpy" in loaded.versions
    with pytest.raises(wdrl.InputError, match="has 6 states"):
        agents.load_agent(path, "six-state")
    with pytest.raises(wdrl.InputError, match="holds another run"):
        agents.train(p, learner, seed=1, **how, path=path)


@pytest.mark.parametrize("name", ["ppo", "sac", "td3", "ppo of 1.0", "td3 of 1.0"])
def test_the_stored_network_acts_as_the_library_model_does(p, name):
    student = build_learner(p, recipe_for(*TINY[name]), 0)
    student.learn(400, 0)
    seen = np.random.default_rng(0).standard_normal((50, 3)).astype(np.float32)
    expected = student._model.predict(seen * [1, 1, name == "td3 of 1.0"], deterministic=True)[0]
    close(student.network().predict(seen), expected, 1e-5)


@pytest.mark.parametrize(
    ("learner", "settings", "message"),
    [
        ("pop", {}, "Did you mean 'ppo'"),
        ("ppo", {"gama": 1}, "Did you mean 'gamma'"),
        ("ppo", {"steps": 0}, "steps must be a whole number"),
        ("ppo", {"gamma": "high"}, "same kind"),
        ("ppo", {"gamma": -1}, "at least 0"),
        ("ppo", {"learning_rate": 1e30, "steps": 100_000}, "Training broke down"),
        ("ppo", {"activation": "gelu"}, "Unknown activation"),
        ("ppo", {"batch_size": 1}, "stable-baselines3 refuses"),
    ],
)
def test_bad_recipes(p, learner, settings, message):
    with pytest.raises(wdrl.InputError, match=message):
        agents.train(p, learner, settings=settings)


def test_untuned_ppo_stays_finite_near_the_threshold():
    model = PPO("MlpPolicy", "wdrl_gym:WDRLQ-NearThreshold-v0", seed=0).learn(4096)
    assert all(torch.isfinite(each).all() for each in model.policy.parameters())
    assert np.isfinite(model.rollout_buffer.returns).all()
