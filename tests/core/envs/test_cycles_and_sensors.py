"""The environments of problems with references, a period or sensors."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from support import act_with_memory, close, play, seeds, with_references

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAdversary, OptimalAgent, StationaryAgent, evaluate, load_agent, train
from wdrl_gym.envs import AttackEnv, GameEnv


@settings(max_examples=15)
@given(seeds, st.sampled_from([None, 5]))
def test_a_step_follows_the_stated_plant_and_cost(seed, period):
    p, rng = with_references(seed, period, horizon=40), np.random.default_rng(seed)
    env, n = gym.make("WDRLQ-v0", problem=p), p.n_states
    x, agent = env.reset(seed=seed)[0], OptimalAgent(p)
    for t in range(40):
        u, i = agent.predict(x)[0] + rng.standard_normal(p.n_controls), t % (period or 41)
        seen, _, ended, _, info = env.step(u)
        close(seen[:n], p.A @ x[:n] + p.B @ u + p.Xi @ info["disturbance"] + p.known_input[i])
        error, effort = x[:n] - p.state_reference[i], u - p.control_reference[i]
        last = seen[:n] - p.state_reference[(t + 1) % (period or 41)]
        close(info["cost"], error @ p.Q @ error + effort @ p.R @ effort + ended * last @ p.Qf @ last)
        phase = [np.cos(2 * np.pi * (t + 1) / 5), np.sin(2 * np.pi * (t + 1) / 5)] if period else []
        assert seen[n:] == pytest.approx([*phase, 1 - (t + 1) / 40])
        x = seen


def test_an_episode_that_diverges_early_in_a_cycle_is_charged_the_cost_to_go():
    p = with_references(1, 5, horizon=10**6 + 2)
    env, u = gym.make("WDRLQ-v0", problem=p), np.full(p.n_controls, 1e6)
    x = env.reset(seed=0, options={"stage": 13})[0][: p.n_states]
    seen, _, _, _, info = env.step(u)
    error, effort = x - p.state_reference[3], u - p.control_reference[3]
    assert info["diverged"]
    close(
        info["cost"], error @ p.Q @ error + effort @ p.R @ effort + wdrl.solve(p).value(14)(seen[: p.n_states]), 1e-13
    )


def poor(observations):
    y = np.atleast_2d(observations)[:, :1]
    return (-np.tanh(y) * [0.8, 0.2] - 0.05 * np.sign(y)).reshape(*np.shape(observations)[:-1], 2)


class Poor:
    def predict(self, observations):
        return poor(observations)


def test_regret_with_sensors_is_exact_in_expectation_for_a_nonlinear_policy():
    p = wdrl.load_problem("sensor", horizon=15)
    score, optimum = evaluate(Poor(), p, 40_000), wdrl.solve(p).cost
    width = score.return_interval[1] - score.return_interval[0]
    assert abs(optimum + score.regret + score.mean_return) < width < score.regret / 10


def test_the_exact_agents_carry_their_estimate_in_the_state():
    env, agent = gym.make("WDRLQ-Sensor-v0"), OptimalAgent("sensor")
    assert env.observation_space.shape == (2,)
    for _ in range(2):
        assert max(abs(info["regret"]) for *_, info in play(env, act_with_memory(agent), seed=0)) < 1e-12
    steps = play(env, act_with_memory(LQGAgent("sensor")), seed=0)
    assert min(info["regret"] for *_, info in steps) < 0
    with pytest.raises(wdrl.InputError, match="has a state"):
        agent.predict(steps[3][0])
    for other in (LQGAgent("sensor"), StationaryAgent("sensor")):
        low, high = evaluate(other, "sensor", 4000).regret_interval
        assert 0 < low - (high - low) / 2 < wdrl.expected_regret(other.problem, other.policy) < high + (high - low) / 2


def test_the_sensors_have_their_noise_and_follow_a_state_that_is_set():
    env = gym.make_vec("WDRLQ-Sensor-v0", 4000, adversary=wdrl.Replay(np.zeros((80, 2))))
    first = env.reset(seed=0, options={"state": [3.0, 1.0]})[0][:, 0]
    second = env.step(np.zeros((4000, 2)))[0][:, 0]
    assert [first.mean(), second.mean()] == pytest.approx([3, 1.05 * 3 + 0.12], abs=0.006)
    assert np.cov(first, second) == pytest.approx(0.01 * np.eye(2), abs=7e-4)


@pytest.fixture(params=["sensor", "building", "all"])
def problem(request):
    if request.param == "all":
        return with_references(2, 4, sensors=True).replace(control_min=-1)
    return wdrl.load_problem(request.param, horizon=30)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_environment_plays_the_same_game(problem):
    controller, adversary, env = OptimalAgent(problem), OptimalAdversary(problem), gym.make("WDRLQ-v0", problem=problem)
    check_env(env.unwrapped, skip_render_check=True)
    steps = play(env, act_with_memory(controller), seed=3)
    observations, disturbances = [seen for seen, *_ in steps], [info["disturbance"] for *_, info in steps]

    vector, act = gym.make_vec("WDRLQ-v0", 2, problem=problem), act_with_memory(controller)
    seen = vector.reset(seed=2)[0]
    for expected in observations:
        seen = vector.step(act(seen))[0]
        close(seen[1], expected)

    attack = play(AttackEnv(controller, problem), act_with_memory(adversary), seed=3)
    close([info["disturbance"] for *_, info in attack], disturbances)
    attacked = gym.make("WDRLQ-v0", problem=problem, adversary=adversary)
    close([seen for seen, *_ in play(attacked, act_with_memory(controller), seed=3)], observations)

    game, act = GameEnv(problem), act_with_memory(controller)
    game.reset(seed=3)
    for expected in observations:
        game.step(act(game.observe("controller")))
        game.step(adversary.predict(game.observe("adversary"))[0])
        close(game.observe("controller"), expected)
        assert game.state() in game.state_space


def test_the_training_views_are_the_same_game_in_other_units(problem):
    view, controller = wdrl.TrainingView(problem, leaving="restart"), OptimalAgent(problem)
    steps, act, scaling = (
        play(gym.make("WDRLQ-v0", problem=problem), act_with_memory(controller), seed=3),
        act_with_memory(controller),
        view.scaling,
    )
    env, seen = view.env(), gym.make("WDRLQ-v0", problem=problem).reset(seed=3)[0]
    close(env.reset(seed=3)[0], scaling.observe(seen), 1e-6)
    for expected, *_ in steps:
        scaled = env.step((act(seen) - scaling.action_offset) / scaling.action)[0]
        close(scaled, scaling.observe(seen := expected), 1e-6)
        assert np.abs(scaled).max() <= 1
    attack_view = view.attack(controller)

    def model(scaled):
        return 0.3 * scaled[: problem.n_disturbances] + scaled[-2]

    ours = play(attack_view.env(), model, seed=3)
    theirs = play(AttackEnv(controller, problem), act_with_memory(attack_view.agent(model)), seed=3)
    close(ours[2][2]["disturbance"], theirs[2][2]["disturbance"], 1e-5)


@pytest.mark.parametrize(
    "adversary",
    ["nominal", "best-response", wdrl.Shifted(scale=2), wdrl.Randomized(plant=0.1), wdrl.Sampler(lambda *_: [0, 1])],
)
def test_every_adversary_meets_a_controller_with_a_memory(adversary):
    p = wdrl.load_problem("sensor", period=3, state_reference=[[1, 0], [0, 0], [2, 0]], horizon=20, penalty=8)
    agent = StationaryAgent(p)
    score = evaluate(agent, p, 3000 if isinstance(adversary, str) else 20, adversary=adversary)
    assert score.diverged_fraction == 0
    if isinstance(adversary, str):
        exact = (wdrl.expected_cost if adversary == "nominal" else wdrl.worst_case_cost)(p, agent.policy)
        assert abs(exact + score.mean_return) < score.return_interval[1] - score.return_interval[0]


@pytest.mark.parametrize(("name", "learner"), [("sensor", "ppo-memory"), ("building", "ppo"), ("building", "model")])
def test_a_trained_agent_is_stored_whole(tmp_path, name, learner):
    settings = {"steps": 5120} if learner == "model" else {"steps": 5120, "num_envs": 64, "fit_every": 1024}
    agent = train(wdrl.load_problem(name, horizon=24), learner, settings=settings, path=tmp_path / "agent.npz")
    assert np.load(tmp_path / "agent.npz")["format_version"] == 2
    scores = [evaluate(each, agent.problem, 20).regret for each in (agent, load_agent(tmp_path / "agent.npz"))]
    assert scores[0] == scores[1]
