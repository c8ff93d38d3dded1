"""Limits on the controls, and MPC."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from support import act_with_memory, close, play, scalar, seeds, with_references

import wdrl_gym as wdrl
from wdrl_agents import MPCAgent, OptimalAgent, compare, evaluate, load_agent
from wdrl_agents.loading import agent_named
from wdrl_gym.simulation.observations import with_clock


@pytest.fixture
def building():
    return wdrl.load_problem("building")


def test_the_building_is_the_stated_room(building):
    import control

    A = [[-0.92 / 1.5, 0.8 / 1.5], [0.8 / 12, -0.86 / 12]]
    room = control.ss(A, [[1 / 1.5, 0.12 / 1.5, 0.004 / 1.5], [0, 0.06 / 12, 0]], np.eye(2), 0).sample(1)
    close(np.hstack([building.A, building.B, building.Xi]), np.hstack([room.A, room.B]))
    assert building.state_reference[[6, 7, 21, 22], 0].tolist() == [17, 21, 21, 17]
    assert all("synthetic" in name for name in building.disturbance_names)


def test_the_environment_applies_the_limited_action(building):
    env, free = (
        gym.make("WDRLQ-Building-v0"),
        gym.make("WDRLQ-v0", problem=building.replace(control_min=None, control_max=None)),
    )
    assert (env.action_space.low, env.action_space.high) == (0, 5)
    env.reset(seed=0), free.reset(seed=0)
    for asked, applied in ((9.0, 5.0), (-2.0, 0.0), (1.5, 1.5)):
        (ours, reward, _, _, info), (theirs, their_reward, *_) = env.step([asked]), free.step([applied])
        close([*ours, reward, *info["control"]], [*theirs, their_reward, applied])
    vector = gym.make_vec("WDRLQ-Building-v0", 2)
    vector.reset(seed=0)
    assert vector.step([[9.0], [1.0]])[4]["control"].tolist() == [[5], [1]]


def test_one_limit_leaves_a_finite_action_space(p):
    space = gym.make("WDRLQ-v0", problem=p.replace(control_min=[50, -np.inf])).action_space
    assert space.low[0] == 50 < space.high[0] < np.inf
    assert space.low[1] == pytest.approx(-space.high[1], abs=3)


def test_a_backtest_obeys_the_limits():
    p = scalar(horizon=3, initial_mean=10, control_min=-1)
    assert wdrl.backtest(p, wdrl.solve(p).policy, np.zeros(3)) == pytest.approx([100 + 81 + 64 + 49 + 3])


def test_solve_says_that_it_ignores_the_limits_and_how_often_it_breaks_them(building):
    solution, free = wdrl.solve(building), building.replace(control_min=None, control_max=None)
    assert solution.cost == wdrl.solve(free).cost
    assert "lower bound" in solution.notes[0]
    env, agent, controls = gym.make_vec("WDRLQ-v0", 500, problem=free), OptimalAgent(free), []
    observations = env.reset(seed=0)[0]
    for _ in range(free.horizon):
        controls.append(agent.predict(observations)[0])
        observations = env.step(controls[-1])[0]
    seen = [np.mean(np.array(controls) < 0), np.mean(np.array(controls) > 5)]
    assert np.ravel(list(solution.limit_violations.values())) == pytest.approx(seen, abs=0.005)
    assert min(seen) > 0.03


def test_limits_void_every_guarantee(building, tmp_path):
    with pytest.raises(wdrl.InputError, match="void the guarantee"):
        wdrl.guaranteed_cost(building, 0.1)
    with pytest.warns(wdrl.WDRLWarning, match="void the guarantee"):
        wdrl.worst_case_cost(building, wdrl.solve(building).policy)
    assert wdrl.export_controller(building, tmp_path / "c.json").guarantee is None
    assert "no guarantee" in json.loads((tmp_path / "c.json").read_text())["usage"]
    score = evaluate(OptimalAgent(building), building, 50)
    assert not score.worst_case_is_exact
    assert score.worst_case_cost > wdrl.solve(building).cost + 10


@pytest.mark.parametrize("sensors", [False, True])
def test_mpc_is_the_optimal_agent_while_no_limit_binds(sensors):
    p = with_references(4, 5, 30, sensors).replace(control_min=-1e4, control_max=1e4)
    ours, theirs = (
        play(gym.make("WDRLQ-v0", problem=p), act_with_memory(agent(p)), seed=0) for agent in (MPCAgent, OptimalAgent)
    )
    close([info["control"] for *_, info in ours], [info["control"] for *_, info in theirs])


@settings(max_examples=20)
@given(seeds)
def test_mpc_agrees_with_a_general_solver_when_a_limit_binds(seed):
    """With no adversary, the plan minimises the mean path's cost up to the optimal cost-to-go."""
    p = with_references(seed, 5).replace(penalty=np.inf, control_min=-0.3, control_max=0.2)
    stage, window, x = 3, 4, np.ones(p.n_states)
    end = wdrl.solve(p).value(stage + window)

    def cost(plan):
        state, total = x, 0
        for t, u in enumerate(plan.reshape(window, -1), stage):
            error, effort = state - p.state_reference[t % 5], u - p.control_reference[t % 5]
            total += error @ p.Q @ error + effort @ p.R @ effort
            state = p.A @ state + p.B @ u + p.Xi @ p.sample_mean[t % 5] + p.known_input[t % 5]
        return total + end(state)

    size = window * p.n_controls
    options = {"ftol": 1e-16, "gtol": 1e-10}
    best = scipy.optimize.minimize(cost, np.zeros(size), jac="3-point", bounds=[(-0.3, 0.2)] * size, options=options).x
    assert np.isin(best, (-0.3, 0.2)).any()
    ours = MPCAgent(p, window).predict(with_clock(p, x[None], np.array([stage]))[0])[0]
    assert ours == pytest.approx(best[: p.n_controls], abs=1e-5)


def test_mpc_costs_less_than_clipping_on_the_building(building):
    clipped, short, planned = (
        wdrl.backtest(building, agent_named(name, building), np.tile(building.sample_mean, (7, 1)))
        for name in ("optimal", "mpc:1", "mpc")
    )
    close(short, clipped)
    assert planned < 0.95 * clipped


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_an_exported_mpc_does_what_its_words_say(building, tmp_path, suffix):
    p = building.replace(C=[1, 0], sensor_cov=0.01)
    wdrl.export_controller(p, tmp_path / "c.json", "mpc:6")
    wdrl.export_controller(p, tmp_path / f"c.{suffix}", "mpc:6")
    c = {key: np.array(value) for key, value in json.loads((tmp_path / "c.json").read_text()).items()}
    z, y, t = np.array([17.0, 17.5]), np.array([16.8]), 24 + 4
    x = z + c["estimator_gain"][t % 24] @ (y - c["sensors"] @ z)
    free = c["plan_gain"] @ x + c["plan_offset"][t % 24]
    inverse = np.linalg.inv(c["plan_effects"])
    plan = scipy.optimize.lsq_linear(inverse, inverse @ free, (0, 5), method="bvls").x
    assert abs(plan[0] - np.clip(free[0], 0, 5)) > 0.01
    agent = load_agent(tmp_path / f"c.{suffix}")
    action, state = agent.predict(with_clock(p, y[None], np.array([t]))[0], z)
    close([action, agent.policy.control(z, y, t)], [plan[:1]] * 2, 1e-7)
    close(agent.policy.next_state(z, y, action, t), state)


def test_the_push_that_a_limit_cannot_recover_from():
    """Beyond x = 2, the growth of 0.5 x outruns a control of 1."""
    p = scalar(A=1.5, samples=[-0.1, 0.1], penalty=50, horizon=40, control_min=-1, control_max=1)
    assert evaluate(OptimalAgent(p), p, 10).diverging_push == pytest.approx(2, rel=0.02)


def test_the_default_shift_of_the_weather_is_not_sized_by_the_sunshine(building):
    shift = compare(building.replace(horizon=24), ["lqg"], exact=False, episodes=2).shift
    assert shift[0] == pytest.approx(-3 * 3.0)


@pytest.fixture
def cart_pole():
    return wdrl.load_problem(Path(__file__).parents[1] / "faults/cart-pole.json")


def test_a_feasible_plan_is_found_for_an_unstable_plant(cart_pole):
    """The figure is Clarabel's."""
    env = gym.make("WDRLQ-v0", problem=cart_pole.replace(samples=0 * cart_pole.samples[:1]), adversary="nominal")
    steps = play(env, act_with_memory(MPCAgent(env.unwrapped.problem, 60)), seed=0)
    close(sum(info["cost"] for _, _, info in steps), 99_050.67, 1e-6)


def test_a_margin_holds_the_pole(cart_pole):
    noise = 0.01 * np.random.default_rng(0).standard_normal((200, cart_pole.n_disturbances))
    p = cart_pole.replace(initial_mean=[5, 0, 0, 0], samples=noise - noise.mean(axis=0))
    series = np.random.default_rng(1).choice(p.samples, 20 * p.horizon)
    with pytest.warns(wdrl.WDRLWarning, match="runs away"):
        bare = wdrl.backtest(p, MPCAgent(p, 30), series)
    assert np.isinf(bare).sum() >= 10
    assert np.isfinite(wdrl.backtest(p, MPCAgent(p, 30, margin=3), series)).all()
    with pytest.raises(wdrl.InputError, match="leaves no room"):
        MPCAgent(p, 30, margin=1000)


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_an_exported_margin_is_kept(building, tmp_path, suffix):
    written = wdrl.export_controller(building, tmp_path / f"c{suffix}", "mpc:12:1").policy
    read, bare = (
        wdrl.load_controller(tmp_path / f"c{suffix}").policy,
        wdrl.export_controller(building, tmp_path / "b.json", "mpc:12").policy,
    )
    controls = np.array([[each.control([], [18.5, 18], t)[0] for t in range(24)] for each in (written, read, bare)])
    close(controls[1], controls[0])
    assert np.abs(controls[2] - controls[0]).max() > 0.05


def test_what_is_loaded_is_what_is_stored(building, tmp_path):
    path = tmp_path / "mpc.json"
    before = wdrl.export_controller(building, path, "mpc:1").policy.control([], [20.5, 20], 12)
    stored = json.loads(path.read_text())
    path.write_text(json.dumps(stored | {"plan_offset": (np.array(stored["plan_offset"]) + 0.25).tolist()}))
    close(wdrl.load_controller(path).policy.control([], [20.5, 20], 12), before + 0.25)
    for key in ("plan_gain", "plan_effects", "plan_offset", "K", "control_max"):
        path.write_text(json.dumps({name: value for name, value in stored.items() if name != key}))
        with pytest.raises(wdrl.InputError, match=key):
            wdrl.load_controller(path)
    path.write_text(json.dumps(stored | {"control_max": [4]}))
    with pytest.raises(wdrl.InputError, match="control_max differs"):
        wdrl.load_controller(path)
