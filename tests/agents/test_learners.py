import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as make_dummy_vec_env
from support import close

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents.learners.deep import DeepLearner
from wdrl_agents.learners.recipe import recipe_for

OFF_POLICY = {"steps": 800, "learning_starts": 100, "buffer_size": 320, "batch_size": 16, "layers": [8, 8]}
TINY = {
    "affine": {"steps": 40_000, "population": 6, "episodes": 3},
    "ppo": {"steps": 1920, "num_envs": 4, "batch_size": 48, "n_epochs": 1},
    "ppo-hard": {"steps": 1280, "num_envs": 4, "batch_size": 16},
    "sac": OFF_POLICY,
    "td3": OFF_POLICY,
}


def test_ppo_learns(p):
    agent = agents.train(p, "ppo-quick", seed=1)
    score = agents.evaluate(agent, p)
    assert (score.relative_regret < 0.1 < agent.curve[0].relative_regret, score.diverged_fraction) == (True, 0)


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

    p, seen, path = p.replace(horizon=30), np.random.default_rng(0).random((5, 3)), tmp_path / "agent.npz"
    unbroken = agents.train(p, learner, settings=TINY[learner])
    with pytest.raises(KeyboardInterrupt):
        agents.train(p, learner, settings=TINY[learner], path=path, progress=interrupt)
    for name in ("pickle.load", "pickle.loads", "torch.load"):
        monkeypatch.setattr(name, None)
    assert 0 < agents.load_agent(path).steps < unbroken.steps
    agents.train(p, learner, settings=TINY[learner], path=path)
    loaded = agents.load_agent(path, p)
    np.testing.assert_array_equal(loaded.predict(seen)[0], unbroken.predict(seen)[0])
    assert (loaded.problem, loaded.recipe, loaded.curve) == (p, unbroken.recipe, unbroken.curve)
    assert "numpy" in loaded.versions
    with pytest.raises(wdrl.InputError, match="has 6 states"):
        agents.load_agent(path, "six-state")
    with pytest.raises(wdrl.InputError, match="holds another run"):
        agents.train(p, learner, seed=1, settings=TINY[learner], path=path)


@pytest.mark.parametrize("learner", ["ppo", "sac", "td3"])
@pytest.mark.parametrize("length", [0, 12])
def test_the_stored_network_acts_as_the_library_model_does(learner, length):
    student = DeepLearner(wdrl.TrainingView(), recipe_for(learner, TINY[learner] | {"episode_length": length}), 0)
    student.learn(400, 0)
    seen = np.random.default_rng(0).standard_normal((50, 3)).astype(np.float32)
    expected = student._model.predict(seen * [1, 1, length == 0], deterministic=True)[0]
    close(student.network()(seen), expected, 1e-5)


@pytest.mark.parametrize(
    ("learner", "settings", "message"),
    [
        ("pop", {}, "Did you mean 'ppo'"),
        ("ppo", {"gama": 1}, "Did you mean 'gamma'"),
        ("ppo", {"steps": 0}, "steps must be a whole number"),
        ("ppo", {"gamma": "high"}, "same kind"),
        ("ppo", {"gamma": -1}, "at least 0"),
        ("ppo", {"learning_rate": 1e30, "steps": 4000}, "Training broke down"),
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


def test_the_native_vec_env_equals_the_librarys_own():
    ours = agents.make_vec_env("two-state", 3, horizon=4)
    theirs = make_dummy_vec_env("WDRLQ-v0", 3, env_kwargs={"horizon": 4, "render_mode": None})
    for env in (ours, theirs):
        env.seed(5)
        env.set_options([{}, {"stage": 2}, {}])
    close(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).standard_normal((9, 3, 2)):
        *results, infos = ours.step(actions)
        *expected, expected_infos = theirs.step(actions)
        for a, b in zip(results, expected, strict=True):
            close(a, b, 1e-6)
        for info, other in zip(infos, expected_infos, strict=True):
            for key in set(other) - {"episode", "TimeLimit.truncated"}:
                close(info[key], other[key])
