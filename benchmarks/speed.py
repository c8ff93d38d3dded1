"""Measure each speed figure beside its baseline, in one run. Give words to run only the rows that contain them."""

import contextlib
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import baselines
import gymnasium as gym
import numpy as np
import scipy.linalg

import wdrl_gym as wdrl
from wdrl_agents import HybridAgent, MPCAgent, OptimalAgent, evaluate, make_vec_env, optimal_values


def seconds(*works, rounds=5):
    """The best time of each, taken in turn so that a busy moment hits all alike. Round one warms up."""
    best = [np.inf] * len(works)
    for _ in range(rounds + 1):
        for i, work in enumerate(works):
            began, calls = time.perf_counter(), 0
            while not calls or time.perf_counter() - began < 0.1:
                work()
                calls += 1
            best[i] = min(best[i], (time.perf_counter() - began) / calls)
    return best


def show(value):
    return next(
        f"{value / size:.3g} {unit}" for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (0, "")) if value >= size
    )


def faster(ours, theirs, per=1):
    return show(ours / per), show(theirs / per), f"{theirs / ours:.3g}x faster"


def relative(ours, theirs, text=show):
    return text(ours), text(theirs), f"{ours / theirs:.2f}x as much"


def alone(took):
    return show(took), "", ""


def plant(n, horizon, stagewise=False):
    """A seeded, slightly unstable plant with n / 2 controls and disturbances, at twice its critical penalty."""
    rng, m = np.random.default_rng(n), n // 2
    A, B = 1.05 * rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((n, m)) / np.sqrt(n)
    samples = 0.1 + rng.standard_normal((horizon, 10, m) if stagewise else (50, m))
    p = wdrl.Problem(A=A, B=B, Xi=B, Q=1, R=1, penalty=np.inf, horizon=horizon, samples=samples, initial_cov=1)
    P = wdrl.solve(p).value(0).P
    return p.replace(penalty=4 * np.linalg.eigvalsh(B.T @ P @ B)[-1])


def player(env_id, steps):
    """Random actions, drawn beforehand, with every reset that they cause."""
    env = gym.make(env_id).unwrapped
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def play():
        for action in actions:
            if env.step(action)[2]:
                env.reset()

    return play


def vector_player(env_id, count, steps=160, mode="vector_entry_point"):
    env = gym.make_vec(env_id, count, vectorization_mode=mode)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(16)]
    env.reset(seed=0)
    return lambda: [env.step(actions[i % 16]) and None for i in range(steps)]


def single_steps(env_id):
    return faster(*seconds(player(env_id, 20_000), player("CartPole-v1", 20_000)), per=20_000)


def vector_steps(env_id):
    return faster(*seconds(vector_player(env_id, 4096), vector_player("CartPole-v1", 4096)), per=160)


def robot_step():
    """The slowest robot, which is kept near its goal so that no episode ends early."""
    env = gym.make("WDRLQ-SixJointArm-v0").unwrapped
    agent, seen, actions = OptimalAgent(env), env.reset(seed=0)[0], []
    for _ in range(env.horizon):
        actions.append(agent.predict(seen)[0])
        seen = env.step(actions[-1])[0]

    def ours():
        env.reset(seed=0)
        for action in actions:
            env.step(action)

    return faster(*seconds(ours, player("Reacher-v5", len(actions))), per=len(actions))


def robot_vector_steps():
    """Random actions, with every reset that they cause."""
    return faster(
        *seconds(
            vector_player("WDRLQ-SixJointArm-Train-v0", 512, 20), vector_player("Reacher-v5", 512, 20, "sync"), rounds=2
        ),
        per=20,
    )


def adapter_steps():
    """The baseline is what stable-baselines3 builds from the same id: 512 monitored copies in a `DummyVecEnv`."""
    from stable_baselines3.common import env_util

    actions = np.random.default_rng(0).standard_normal((512, 2)).astype(np.float32)

    def stepper(make):
        env = make("WDRLQ-Train-v0", 512, seed=0)
        env.reset()
        return lambda: [env.step(actions) and None for _ in range(160)]

    return faster(*seconds(stepper(make_vec_env), stepper(env_util.make_vec_env)), per=160)


def one_observation():
    def policy(observation):
        return -0.6 * observation[:2]

    def plain_loop():
        env = gym.make("WDRLQ-v0")
        for _ in range(1000):
            observation, ended = env.reset()[0], False
            while not ended:
                observation, _, ended, _, _ = env.step(policy(observation))

    return relative(*seconds(partial(evaluate, policy, "two-state", 1000), plain_loop, rounds=2))


def monte_carlo(problem, episodes):
    """The baseline gets the best of several block sizes."""
    p = plant(problem, 20) if isinstance(problem, int) else wdrl.load_problem(problem)
    exact = wdrl.moments(p)
    centers = np.hstack([exact.mean, np.pad(np.hstack([exact.control, exact.disturbance]), ((0, 1), (0, 0)))])
    batched = [partial(baselines.monte_carlo, p, centers, episodes, block) for block in (256, 1024, 4096, 16384)]
    batched = batched[int(np.argmin(seconds(*batched, rounds=0)))]
    return faster(*seconds(partial(wdrl.validate_moments, p, episodes), batched, rounds=3))


def stagewise_solve():
    p = plant(20, 150, stagewise=True)
    return faster(*seconds(partial(wdrl.solve, p), partial(baselines.recursion, p)))


def radius():
    p = plant(20, 150, stagewise=True)
    return faster(*seconds(*(partial(each.penalty_for_radius, p, 0.5) for each in (wdrl, baselines)), rounds=2))


def steady(n):
    p = plant(n, 20)
    inputs, weights = np.hstack([p.B, p.Xi]), scipy.linalg.block_diag(p.R, -p.penalty * np.eye(n // 2))
    qz = partial(scipy.linalg.solve_discrete_are, p.A, inputs, p.Q, weights)
    return faster(*seconds(partial(wdrl.steady_state, p), qz, rounds=1))


def low_penalty():
    p = plant(300, 100)

    def refused():
        with contextlib.suppress(wdrl.PenaltyError):
            wdrl.solve(p.replace(penalty=p.penalty / 8))

    return alone(seconds(refused, rounds=1)[0])


def slow_plant():
    """A triple integrator at 10 kHz, whose values take a million stages to settle."""
    h = 1e-4
    A, B = [[1, h, h * h / 2], [0, 1, h], [0, 0, 1]], [h**3 / 6, h * h / 2, h]
    p = wdrl.Problem(A=A, B=B, Xi=B, Q=1, R=1, penalty=10, horizon=10**12, samples=[-0.2, 0.1, 0.4])
    works = (
        lambda: wdrl.solve(p).policy.gains(10**12 - 10**5),
        lambda: wdrl.cost_gap(p, wdrl.hybrid_policy(p, 6)),
        partial(wdrl.critical_penalty, p),
        partial(gym.make, "WDRLQ-v0", problem=p),
    )
    return alone(max(seconds(*works, rounds=1)))


def year_of_hours():
    p, hours = wdrl.load_problem("building"), np.arange(8760)
    seasons = -10 * np.cos(2 * np.pi * hours / 8760)[:, None, None] * [1, 0]
    data = {"samples": p.samples[hours % 24] + seasons, "state_reference": p.state_reference[hours % 24]}
    year = p.replace(period=8760, horizon=10**9, **data)
    return alone(seconds(lambda: (wdrl.solve(year), wdrl.steady_state(year)), rounds=2)[0])


def sensors():
    p = plant(10, 100).replace(C=np.random.default_rng(0).standard_normal((3, 10)), sensor_cov=0.1)
    return alone(seconds(partial(wdrl.solve, p.replace(penalty=2 * wdrl.critical_penalty(p))))[0])


def lqg_plant(n, horizon=100):
    C = np.random.default_rng(0).standard_normal((n // 4, n))
    return plant(n, horizon).replace(C=C, sensor_cov=0.1, penalty=np.inf)


def lqg_solve(n):
    p = lqg_plant(n)
    return relative(*seconds(partial(wdrl.solve, p), partial(baselines.riccati_pair, p), rounds=2))


def lqg_steady(n):
    p = lqg_plant(n)

    def pair():
        scipy.linalg.solve_discrete_are(p.A, p.B, p.Q, p.R)
        scipy.linalg.solve_discrete_are(p.A.T, p.C.T, p.Xi @ p.sample_cov @ p.Xi.T, p.sensor_cov)

    return relative(*seconds(partial(wdrl.steady_state, p), pair, rounds=1))


def aircraft():
    """COMPleib's AC10, reduced to 10 states. Its estimator is hard to find."""
    file = Path(__file__).parents[2] / "shared/data/controlgym/ac10-slow.json"
    if not file.exists():
        return "needs the outside reference data", "", ""
    return alone(seconds(partial(wdrl.solve, wdrl.load_problem(file)), rounds=2)[0])


def mpc_step():
    """The observations of one of its own episodes."""
    env, agent = gym.make("WDRLQ-Building-v0"), MPCAgent("building", 24)
    seen = [env.reset(seed=0)[0]]
    for _ in range(167):
        seen.append(env.step(agent.predict(seen[-1])[0])[0])
    return alone(seconds(lambda: [agent.predict(each) for each in seen])[0] / len(seen))


def action_values():
    """The slowest of the presets that show their whole state."""

    def timed(env_id):
        values, env, rng = optimal_values(env_id), gym.make(env_id), np.random.default_rng(0)
        seen, actions = (rng.random((10**6, *space.shape)) for space in (env.observation_space, env.action_space))
        return seconds(partial(values.action_value, seen, actions), rounds=1)[0]

    return alone(max(map(timed, ("WDRLQ-v0", "WDRLQ-SixState-v0", "WDRLQ-TwoAreaGrid-Train-v0"))))


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def kilobytes(size):
    return f"{size / 1e3:,.0f} kB"


def solve_and_gap(p):
    return wdrl.solve(p), wdrl.cost_gap(p, wdrl.hybrid_policy(p, 6))


def long_horizon():
    short = wdrl.load_problem("two-state", horizon=10**3)
    return relative(*seconds(*(partial(solve_and_gap, p) for p in (short.replace(horizon=10**9), short))))


def horizon_free(measure, text):
    """The worst ratio over the three presets and each operation that must not grow with the horizon."""

    def works(p):
        policy, agent, seen = wdrl.hybrid_policy(p, 6), HybridAgent(p, 6), np.ones(p.n_states + 1)
        return (
            partial(wdrl.solve, p),
            partial(wdrl.hybrid_policy, p, 6),
            partial(wdrl.worst_case_cost, p, policy),
            partial(gym.make, "WDRLQ-v0", problem=p),
            partial(agent.predict, seen),
        )

    pairs = [
        measure(*pair)
        for name in ("two-state", "near-threshold", "six-state")
        for pair in zip(*(works(wdrl.load_problem(name, horizon=N)) for N in (10**9, 10**3)), strict=True)
    ]
    return relative(*max(pairs, key=lambda pair: pair[0] / pair[1]), text)


def tenfold(make):
    return relative(*seconds(make(10), make(1), rounds=2))


def with_samples(count):
    p, samples = wdrl.load_problem("two-state"), np.random.default_rng(0).standard_normal((count, 2))
    return lambda: gym.make("WDRLQ-v0", problem=p.replace(samples=samples))


def simulation(episodes):
    return partial(wdrl.validate_moments, wdrl.load_problem("two-state"), episodes)


def start_up(command, cold=False):
    with tempfile.TemporaryDirectory() as cache:
        run = partial(
            subprocess.run, command, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
        )
        began = time.perf_counter()
        run()
        took = time.perf_counter() - began if cold else seconds(run, rounds=3)[0]
    return alone(took)


FIRST_STEP = [sys.executable, "-c", "import gymnasium as g; e = g.make('wdrl_gym:WDRLQ-v0'); e.reset(); e.step([0, 0])"]
ROWS = {
    "`WDRLQ-v0` step, unwrapped, with resets; against `CartPole-v1`": partial(single_steps, "WDRLQ-v0"),
    "`WDRLQ-Train-v0` step; the same": partial(single_steps, "WDRLQ-Train-v0"),
    "Step of 4,096 vector environments; against CartPole's native one": partial(vector_steps, "WDRLQ-v0"),
    "Step of 4,096 copies of the training id; the same": partial(vector_steps, "WDRLQ-Train-v0"),
    "Step of the six-joint robot, unwrapped; against `Reacher-v5`": robot_step,
    "Step of 512 six-joint robots; against 512 of `Reacher-v5` in a `SyncVectorEnv`": robot_vector_steps,
    "Step of 512 copies through `make_vec_env`; against stable-baselines3's `DummyVecEnv`": adapter_steps,
    "`evaluate` of a function of one observation; against a plain Gymnasium loop": one_observation,
    "`optimal_values`: Q* of a million pairs, on the slowest preset": action_values,
    "Monte Carlo, `two-state`, 200,000 episodes; against batched NumPy": partial(monte_carlo, "two-state", 200_000),
    "Monte Carlo, `six-state`, 50,000 episodes; the same": partial(monte_carlo, "six-state", 50_000),
    "Monte Carlo, n = 200, 16,384 episodes; the same": partial(monte_carlo, 200, 16_384),
    "`solve`, 20 states, 150 stages of their own samples; against NumPy": stagewise_solve,
    "`penalty_for_radius` on the same problem; against bisection and Nelder-Mead": radius,
    "`steady_state`, n = 200; against `solve_discrete_are`": partial(steady, 200),
    "`steady_state`, n = 500; the same": partial(steady, 500),
    "The error for too low a penalty, n = 300": low_penalty,
    "Slowest of `solve`, `cost_gap`, `critical_penalty` and `gym.make` on a slow plant at horizon 10^12": slow_plant,
    "`solve` and `steady_state` for hourly stages with a period of a year": year_of_hours,
    "`solve` with 3 sensors, 10 states and 100 stages, at twice the critical penalty": sensors,
    "`solve` with sensors on the aircraft AC10, 10 states, at twice the critical penalty": aircraft,
    "`solve` with sensors at penalty inf, n = 60, 100 stages; against NumPy's two recursions": partial(lqg_solve, 60),
    "`solve` with sensors at penalty inf, n = 240; the same": partial(lqg_solve, 240),
    "`steady_state` with sensors at penalty inf, n = 60; against two of SciPy's equations": partial(lqg_steady, 60),
    "`steady_state` with sensors at penalty inf, n = 240; the same": partial(lqg_steady, 240),
    "`solve` with sensors at penalty inf, n = 60, 1,000 stages; against 100": partial(
        tenfold, lambda f: partial(wdrl.solve, lqg_plant(60, f * 100))
    ),
    "A step of `MPCAgent` on `building`, with a window of 24": mpc_step,
    "`solve` and a hybrid policy's `cost_gap` at horizon 10^9; against 10^3": long_horizon,
    "Worst ratio among five common calls at horizon 10^9; against 10^3": partial(
        horizon_free, partial(seconds, rounds=1), show
    ),
    "Worst memory of those calls; the same": partial(horizon_free, lambda *w: list(map(peak_bytes, w)), kilobytes),
    "Memory for 10^7 episodes; against 10^5": lambda: relative(
        *(peak_bytes(simulation(n)) for n in (10**7, 10**5)), kilobytes
    ),
    "10^6 episodes; against 10^5": partial(tenfold, lambda f: simulation(f * 10**5)),
    "An environment with 10^6 samples; against 10^5": partial(tenfold, lambda f: with_samples(f * 10**5)),
    "40,960 vector environments, 160 steps; against 4,096": partial(
        tenfold, lambda f: vector_player("WDRLQ-v0", f * 4096)
    ),
    "`wdrl --help`": partial(start_up, [Path(sys.executable).with_name("wdrl"), "--help"]),
    "Starting Python to the first step, warm cache": partial(start_up, FIRST_STEP),
    "Starting Python to the first step, cold cache": partial(start_up, FIRST_STEP, cold=True),
}

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}\n")
    print("| Work | Ours | Baseline | Ratio |\n|---|---|---|---|")
    for name, row in ROWS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            print(f"| {name} | {' | '.join(row())} |", flush=True)
