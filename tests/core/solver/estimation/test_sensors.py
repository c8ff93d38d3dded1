"""The optimum with sensors, and controllers with a memory."""

import control
import gymnasium as gym
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from support import act_with_memory, close, extension_values, play, random_problem, scalar, seeds, with_references

import wdrl_gym as wdrl
from wdrl_agents import AffineAgent, evaluate, load_agent

GIVEN = extension_values()["sensors"]


@pytest.fixture
def sensor():
    return wdrl.load_problem("sensor")


@pytest.mark.parametrize("case", GIVEN["cases"], ids=lambda case: f"{case['penalty']}-{case['horizon']}")
def test_the_given_values(sensor, case):
    p = sensor.replace(penalty=case["penalty"], horizon=case["horizon"])
    solution = wdrl.solve(p)
    close([solution.cost, solution.full_state_cost], [case["optimal_cost"], case["full_state_cost"]], 1e-11)
    close(solution.sensing_share, 1 - case["full_state_cost"] / case["optimal_cost"])
    close(solution.estimator_gain[p.horizon // 2, :, 0], case["estimator_gain_at_half_horizon"], 2e-6)
    close(wdrl.worst_case_cost(p, solution.policy), case["optimal_cost"], 1e-11)
    # A gap is never reported below zero, so it is also tested where it is positive.
    assert wdrl.cost_gap(p, solution.policy) + wdrl.expected_regret(p, solution.policy) < 1e-11
    cautious = wdrl.solve(p.replace(penalty=min(0.995 * p.penalty, 5))).policy
    close(wdrl.cost_gap(p, cautious), wdrl.worst_case_cost(p, cautious) - case["optimal_cost"], 1e-6)
    simulated = evaluate(cautious, p, 20_000)
    assert simulated.regret_interval[0] < wdrl.expected_regret(p, cautious) < simulated.regret_interval[1]


@pytest.mark.parametrize(("penalty", "cost"), GIVEN["lqg_with_kalman_worst_case"].items())
def test_the_worst_case_of_lqg_with_its_kalman_filter(sensor, penalty, cost):
    assert wdrl.worst_case_cost(sensor.replace(penalty=float(penalty)), wdrl.lqg_policy(sensor)) == pytest.approx(
        float(cost)
    )


@pytest.mark.parametrize("case", GIVEN["stationary"]["cases"], ids=lambda case: case["penalty"])
def test_the_given_steady_states(case):
    root = np.sqrt(2) * np.linalg.cholesky(GIVEN["stationary"]["sample_cov"]).T
    p = wdrl.Problem(**GIVEN["stationary"]["keys"], penalty=case["penalty"], horizon=10**9, samples=[*root, *-root])
    steady = wdrl.steady_state(p)
    close(steady.cost_per_stage, case["cost_per_stage"])
    close(steady.estimator_gain[:, 0], case["estimator_gain"], 3e-6)
    for policy in (steady.policy, wdrl.hybrid_policy(p, 5)):
        close(wdrl.worst_case_cost(p, policy) / 10**9, case["cost_per_stage"], 1e-7)
    with pytest.raises(wdrl.LimitError, match="20,000 stages.*steady_state"):
        wdrl.solve(p)


def causal_worst_case(p, parameters):
    """Of u[t] = k[t] + the sum of K[t, s] y[s], on the state (x, y[0..3], 1), with no use of the solver."""
    x, y, one = np.split(np.eye(7), [2, 6])
    V, channel = x.T @ p.Qf @ x, x.T @ p.Xi
    for t in reversed(range(4)):
        own, parameters = np.split(parameters, [2 * (t + 2)])
        u = own.reshape(2, -1) @ np.vstack([y[: t + 1], one])
        margin = p.penalty * np.eye(2) - channel.T @ V @ channel
        if np.linalg.eigvalsh(margin)[0] <= 0:
            return 1e3
        V = V + V @ channel @ np.linalg.solve(margin, channel.T @ V)
        step = y.T @ y + one.T @ one + x.T @ (p.A @ x + p.B @ u + np.outer(p.Xi @ p.sample_mean, one))
        V = (
            x.T @ p.Q @ x
            + u.T @ p.R @ u
            + step.T @ V @ step
            + np.vdot(channel.T @ V @ channel, p.sample_cov) * one.T @ one
        )
        read = np.eye(7)
        read[2 + t] = p.C @ x
        V = read.T @ V @ read + V[2 + t, 2 + t] * p.sensor_cov[0, 0] * one.T @ one
    start = np.array([*p.initial_mean, 0, 0, 0, 0, 1])
    return start @ V @ start + np.vdot(V[:2, :2], p.initial_cov)


def test_a_search_over_all_causal_affine_controllers_finds_the_optimum_and_nothing_lower(sensor):
    p, seen = sensor.replace(penalty=4, horizon=4), []

    def cost(parameters):
        seen.append(causal_worst_case(p, parameters))
        return seen[-1]

    for seed in (0, 1):
        found = scipy.optimize.minimize(
            cost, 0.05 * np.random.default_rng(seed).standard_normal(28), jac="3-point", tol=1e-8
        )
        assert found.fun == pytest.approx(9.712688007, abs=1e-9)
    assert min(seen) > wdrl.solve(p).cost - 1e-12


@settings(max_examples=10)
@given(seeds, st.booleans())
def test_exact_sensors_of_the_whole_state_cost_nothing(seed, starts_known):
    p = with_references(seed, 3).replace(initial_cov=0) if starts_known else with_references(seed)
    C = np.random.default_rng(seed).standard_normal((p.n_states + 1, p.n_states))
    for seen in (p.replace(C=1), p.replace(C=C)):
        close(wdrl.solve(seen).cost, wdrl.solve(p).cost)
        close(wdrl.worst_case_cost(seen, wdrl.solve(seen).policy), wdrl.solve(p).cost, 1e-7)
    close(wdrl.critical_penalty(p.replace(C=1)), wdrl.critical_penalty(p), 1e-6)


def test_no_adversary_gives_textbook_lqg(sensor):
    p = sensor.replace(penalty=np.inf, samples=sensor.samples - sensor.sample_mean)
    W, steady = p.Xi @ p.sample_cov @ p.Xi.T, wdrl.steady_state(p)
    (K, P, _), X = control.dlqr(p.A, p.B, p.Q, p.R), control.dlqe(p.A, np.eye(2), p.C, W, p.sensor_cov)[1]
    L = X @ p.C.T / (p.C @ X @ p.C.T + p.sensor_cov)
    close(steady.feedback.K, -K)
    close(steady.estimator_gain, L)
    close(steady.cost_per_stage, np.trace(P @ W) + np.trace(K.T @ (p.R + p.B.T @ P @ p.B) @ K @ (X - L @ p.C @ X)))


@settings(max_examples=12)
@given(seeds, st.booleans(), st.booleans())
def test_the_critical_penalty_is_sharp_and_the_optimum_is_a_minimum(seed, exact, stationary):
    p = with_references(seed, 2, sensors=True)
    p = p.replace(Qf=None, sensor_cov=0 if exact else p.sensor_cov)
    critical, find = wdrl.critical_penalty(p, stationary), wdrl.steady_state if stationary else wdrl.solve
    with pytest.raises(wdrl.PenaltyError, match="with these sensors"):
        find(p.replace(penalty=0.999 * critical))
    near = p.replace(penalty=1.02 * critical)
    policy = find(near).policy
    if stationary:
        long = near.replace(horizon=10**8)
        close(wdrl.worst_case_cost(long, policy) / 10**8, find(near).cost_per_stage, 1e-4)
        return
    cost, rng = find(near).cost, np.random.default_rng(seed)
    close(wdrl.worst_case_cost(near, policy), cost, 1e-6)
    keys = ("A", "B", "C", "D", "state_offset", "control_offset")
    for _ in range(5):
        moved = {key: getattr(policy, key) * rng.normal(1, 1e-4, getattr(policy, key).shape) for key in keys}
        other = wdrl.LinearController(**moved, anti_windup=policy.anti_windup, initial_state=policy.initial_state)
        assert wdrl.worst_case_cost(near, other) > cost * (1 - 1e-7)


def test_an_optimum_on_the_edge_of_the_admissible_gains():
    """With one sample, only the sensor is noisy. The best gain is the least that keeps the adversary bounded."""
    p = scalar(A=0.8, samples=[0.0], sensor_cov=1, penalty=2.5, horizon=10**9)
    steady = wdrl.steady_state(p)
    F, K = 0.8 / (1 + steady.P.item() * (1 - 1 / 2.5)), steady.feedback.K.item()

    def cost(L):
        return wdrl.worst_case_cost(p, wdrl.LinearController(F * (1 - L), F * L, K * (1 - L), K * L)) / 10**9

    best = scipy.optimize.minimize_scalar(lambda L: min(cost(L), 1e3 - L), bounds=(0, 1), options={"xatol": 1e-9})
    close(steady.cost_per_stage, best.fun, 1e-5)
    assert cost(0) == np.inf


def test_the_units_of_states_and_sensors_do_not_matter(sensor):
    T, S = np.array([1e6, 1e-5]), 1e-7
    scaled = sensor.replace(
        A=sensor.A * T[:, None] / T,
        B=sensor.B * T[:, None],
        Xi=sensor.Xi * T[:, None],
        Q=sensor.Q / T / T[:, None],
        initial_mean=sensor.initial_mean * T,
        initial_cov=sensor.initial_cov * T * T[:, None],
        C=S * sensor.C / T,
        sensor_cov=S**2 * sensor.sensor_cov,
    )
    for figure in (lambda p: wdrl.solve(p).cost, lambda p: wdrl.steady_state(p).cost_per_stage):
        close(figure(scaled), figure(sensor))
    close(wdrl.critical_penalty(scaled, True), wdrl.critical_penalty(sensor, True), 1e-6)


@pytest.mark.parametrize("call", [wdrl.solve, wdrl.steady_state, wdrl.critical_penalty])
def test_a_plant_that_the_sensors_cannot_detect(sensor, call):
    with pytest.raises(wdrl.InputError, match="cannot detect.*1.05.*x1"):
        call(sensor.replace(C=[0, 1]))


def test_a_hybrid_controller_closes_the_gap(sensor):
    p = sensor.replace(penalty=8)
    gaps = [wdrl.cost_gap(p, wdrl.hybrid_policy(p, q)) for q in (0, 3, 80)]
    assert gaps[0] > gaps[1] > 1e-3 > 1e-12 > gaps[2]
    assert wdrl.cost_gap(p, wdrl.hybrid_policy(p, tolerance=gaps[1])) <= gaps[1]


def test_from_state_space_takes_the_outputs_only_with_a_sensor_noise(sensor):
    system = control.ss(sensor.A, sensor.B, sensor.C, 0, True)
    keys = {key: value for key, value in sensor.to_dict().items() if key not in ("A", "B", "C", "sensor_cov")}
    assert wdrl.from_state_space(system, **keys, sensor_cov=0.01) == sensor
    assert wdrl.from_state_space(system, **keys).C is None


PI = control.ss(control.tf([0.9, -0.7], [1, -1], True))


def test_a_pi_controller_has_the_cost_that_python_control_gives():
    p = scalar(A=0.9, samples=[-1.0, 1], sensor_cov=0.3, horizon=10**7)
    ours = wdrl.LinearController.from_state_space(PI, reference=0)
    plant = control.ss(p.A, [[1, 1, 0]], [[1], [0], [1]], [[0, 0, 0], [1, 0, 0], [0, 0, np.sqrt(0.3)]], True)
    # From (w, noise) to (x, u). It is zero at the plant's last input and output, which the controller closes.
    order = control.ss(plant.A, plant.B[:, [1, 2, 0]], plant.C, plant.D[:, [1, 2, 0]], True)
    loop = order.lft(ours.to_state_space(), 1, 1)
    X = scipy.linalg.solve_discrete_lyapunov(loop.A, loop.B @ loop.B.T)
    close(wdrl.expected_cost(p, ours) / 10**7, np.trace(loop.C @ X @ loop.C.T + loop.D @ loop.D.T), 1e-6)
    peak = np.linalg.norm(loop[:, 0](np.exp(1j * np.linspace(0, np.pi, 2000))), axis=0).max()
    costs = [wdrl.worst_case_cost(p.replace(penalty=share * peak**2), ours) for share in (0.999, 1.001)]
    assert np.isinf(costs[0]) > np.isinf(costs[1])


def test_a_controller_returns_from_python_control_with_its_offsets(sensor):
    policy = wdrl.steady_state(sensor.replace(initial_mean=None)).policy
    back = wdrl.LinearController.from_state_space(policy.to_state_space())
    close(wdrl.worst_case_cost(sensor, back), wdrl.worst_case_cost(sensor, policy))
    with pytest.raises(wdrl.InputError, match="changes with the stage"):
        wdrl.solve(sensor).policy.to_state_space()
    with pytest.raises(wdrl.InputError, match="continuous time"):
        wdrl.LinearController.from_state_space(control.tf([1], [1, 0]))


def test_a_limit_does_not_wind_up_an_integral():
    reference = np.repeat([30.0, 1.0], 100)[:, None]
    p = scalar(A=0.9, samples=[0.0], horizon=200, state_reference=reference, control_min=-1, control_max=1)
    errors = []
    for anti_windup in (None, 0):
        pi = wdrl.LinearController.from_state_space(PI, reference=reference, anti_windup=anti_windup)
        env = gym.make("WDRLQ-v0", problem=p, adversary="nominal")
        errors.append(abs(play(env, act_with_memory(AffineAgent(p, pi)), seed=0)[150][0][0] - 1))
    assert errors[0] < 1e-3 < 5 < errors[1]


def test_the_estimate_follows_the_control_that_was_applied(sensor):
    p = sensor.replace(penalty=np.inf, samples=[[0.1, 0.2]], initial_cov=0, control_max=0.05)
    policy, x, z = wdrl.solve(p).policy, p.initial_mean, p.initial_mean
    for t in range(20):
        u = np.minimum(policy.control(z, p.C @ x, t), 0.05)
        x, z = p.A @ x + p.B @ u + p.Xi @ p.sample_mean, policy.next_state(z, p.C @ x, u, t)
        close(z, x)


@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize("kind", ["optimal", "stationary", "hybrid", "custom"])
@pytest.mark.parametrize(("seed", "period", "sensors"), [(0, None, True), (1, 3, True), (2, 3, False), (3, 1, True)])
def test_an_exported_controller_loads_as_the_same_agent(tmp_path, seed, period, sensors, kind, suffix):
    p = with_references(seed, period, sensors=sensors)
    p = random_problem(seed).replace(C=p.C, sensor_cov=p.sensor_cov, penalty=p.penalty) if period is None else p
    own = wdrl.LinearController(0.5, np.ones((1, p.n_outputs)), np.full((p.n_controls, 1), 1e-3), initial_state=1)
    options = {"hybrid": {"q": 2}, "custom": {"policy": own}}.get(kind, {})
    written = wdrl.export_controller(p, tmp_path / f"c.{suffix}", kind, **options)
    read = wdrl.load_controller(tmp_path / f"c.{suffix}")
    assert (read.kind, read.problem, read.guarantee) == (kind, p, written.guarantee)
    close(wdrl.expected_cost(p, read.policy), wdrl.expected_cost(p, written.policy), 1e-13)
    score = evaluate(load_agent(tmp_path / f"c.{suffix}"), p, 2)
    assert score.worst_case_cost == pytest.approx(written.guarantee.worst_case_cost)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 0]]}, "A must be 2 x 2"),
        ({"B": [[1], [2]]}, "B must be 1 x any"),
        ({"D": [[1, 2]]}, "D must be 1 x 1"),
        ({"A": np.ones((3, 1, 1)), "state_offset": [1, 2]}, "for \\[2, 3\\] stages"),
        ({"state_offset": [1, 2], "period": 3}, "2 gains, but period is 3"),
        ({"stage_duration": 5}, "5 s.*2 s"),
    ],
)
def test_a_controller_that_does_not_fit(arguments, message):
    with pytest.raises(wdrl.InputError, match=message):
        wdrl.expected_cost(scalar(stage_duration=2), wdrl.LinearController(**{"A": 0.5, "B": 1, "C": 1} | arguments))


def test_a_controller_keeps_its_sample_time():
    pi = wdrl.LinearController.from_state_space(control.tf([1, -0.9], [1, -1], 60))
    with pytest.raises(wdrl.InputError, match="60 s.*3600 s"):
        wdrl.expected_cost(scalar(stage_duration=3600), pi)
    with pytest.raises(wdrl.InputError, match="proper"):
        wdrl.LinearController.from_state_space(control.tf([1, -0.9, 0.1], [1, -1], True))


def test_an_estimator_that_never_forgets_is_warned_of():
    cart = scalar(A=[[1, 0.1], [0, 1]], B=[0.005, 0.1], Xi=[0.005, 0.1], C=[1, 0], R=0.1, penalty=1)
    with pytest.warns(wdrl.WDRLWarning, match="never forgets.*sensor_cov"):
        wdrl.steady_state(cart)
    assert wdrl.steady_state(cart.replace(sensor_cov=1e-4)).spectral_radius < 0.99
