"""Seeded problems over combinations of features, and identities that their solutions must satisfy.

`make identities` runs thousands of them: python tests/identities.py FIRST_SEED COUNT. The tests run the first few.
"""

import contextlib
import decimal
import math
import re
import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import wdrl_gym as wdrl
from wdrl_agents import MPCAgent, StationaryAgent, evaluate

MULTIPLES = (1.001, 1.02, 1.3, 3, 50, math.inf)


def drawn_problem(seed):
    """Each feature is drawn by itself, so that all their combinations come up."""
    rng = np.random.default_rng([seed, 24])
    n, m, k = rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 4)
    horizon, period = rng.choice([1, 2, 3, 7, 12, 19, 31]), rng.choice([None, None, 1, 2, 3, 5])

    def sometimes(share=0.3):
        return rng.random() < share

    def normal(*shape):
        return rng.standard_normal(shape).round(2)

    def gram(size, least_rank):
        factor = (16 * normal(size, rng.integers(least_rank, size + 1))).round() / 16  # The product is then exact.
        return factor @ factor.T

    def staged(size):
        return normal(rng.choice([1, period or horizon]), size)

    A, B, Xi = normal(n, n) * rng.uniform(0.5, 1.3) / np.sqrt(n), normal(n, m), normal(n, k)
    if n > 1 and sometimes():  # The first mode is one that no disturbance excites.
        A[0], Xi[0] = np.eye(n)[0] * rng.choice([0.5, 1, 1.4]), 0
    elif n > 1 and sometimes():  # The last state is a dead time.
        A[-1], Xi[-1] = 0, 0
    keys = {
        "A": A,
        "B": B,
        "Xi": Xi,
        "Q": gram(n, 1),
        "R": gram(m, m) + 0.1 * np.eye(m),
        "Qf": gram(n, 0) if sometimes() else None,
        "samples": normal(*[period or horizon] * sometimes(), rng.choice([1, 2, 3, 6]), k) + 0.0,
        "initial_mean": normal(n) if sometimes(0.7) else None,
        "initial_cov": gram(n, 0),
        "state_reference": staged(n) if sometimes() else None,
        "control_reference": staged(m) if sometimes() else None,
        "known_input": staged(n) if sometimes() else None,
    }
    if keys["samples"].ndim == 3:
        keys["samples"] = keys["samples"][..., None]
    if sometimes(0.75):
        C = normal(rng.integers(1, n + 1), n)
        C = np.vstack([C, -2 * C[0]]) if sometimes(0.2) else C  # a redundant sensor
        keys |= {"C": C, "sensor_cov": 0 if sometimes(0.4) else gram(len(C), 1) / 8}
    if sometimes():  # The cost is that of outputs with a feed-through, which may leave R singular.
        root = (16 * normal(rng.integers(1, n + m + 1), n + m)).round() / 16
        joint = root.T @ root + np.diag([0] * n + [0.1 * sometimes(0.7)] * m)
        keys |= {"Q": joint[:n, :n], "S": joint[:n, n:], "R": joint[n:, n:]}
    if sometimes(0.2):
        keys["input_delay"] = rng.integers(1, 3)
    problem = wdrl.Problem(**keys, horizon=horizon, period=period, penalty=math.inf, name=f"drawn:{seed}")
    return problem, rng.choice(MULTIPLES)


def plain_worst_case(p, policy):
    """The policy's worst-case cost, by the textbook recursion on (x, z, 1) in 60 digits. It shares no code."""
    exact = np.vectorize(lambda number: decimal.Decimal(float(number)), otypes=[object])

    def at(rows, t, axes=1):
        rows = np.reshape(rows, (-1, *np.shape(rows)[-axes:]))
        return exact(rows[min(t, len(rows) - 1) if len(rows) == p.horizon != p.period else t % len(rows)])

    def controller(t):
        """The maps from (y, z, 1) to the control and to the next z."""
        if isinstance(policy, wdrl.AffinePolicy):
            return exact(np.column_stack(policy.gains(t))), exact(np.zeros((0, p.n_outputs + 1)))
        row = max(t - p.horizon + len(policy.A), (t - p.horizon + len(policy.A)) % (policy.period or 1))
        blocks = (policy.D, policy.C, policy.control_offset), (policy.B, policy.A, policy.state_offset)
        return [exact(np.column_stack([block[row] for block in line])) for line in blocks]

    n, k, m = p.n_states, p.n_disturbances, p.n_controls
    own = len(policy.initial_state) + m * p.input_delay  # The controls that have not acted yet come last.
    C, sensor_cov = (np.eye(n), np.zeros((n, n))) if p.C is None else (p.C, p.sensor_cov)
    x, z, one, noise = np.split(exact(np.eye(n + own + 1 + len(C))), np.cumsum([n, own, 1]))
    z, waiting = np.split(z, [len(policy.initial_state)])
    size, Xi = n + own + 1, exact(p.Xi)
    channel = np.vstack([Xi, exact(np.zeros((own + 1, k)))])
    with decimal.localcontext(prec=60):
        gamma = 1 / decimal.Decimal(p.penalty)
        last = (x - np.outer(at(p.state_reference, p.horizon), one))[:, :size]
        V = last.T @ exact(p.Qf) @ last
        for t in reversed(range(p.horizon)):
            for column in channel.T:  # The adversary's move, one component after another.
                margin = 1 - gamma * (column @ V @ column)
                if margin <= 0:
                    return math.inf
                V = V + gamma * np.outer(V @ column, V @ column) / margin
            to_control, to_state = controller(t)
            seen = np.vstack([exact(C) @ x + noise, z, one])
            u, samples = to_control @ seen, at(p.samples, t, 2)
            queue, acting = np.split(np.vstack([u, waiting]), [-m])
            mean = samples.sum(axis=0) / len(samples)
            moved = exact(p.A) @ x + exact(p.B) @ acting + np.outer(at(p.known_input, t) + Xi @ mean, one)
            step = np.vstack([moved, to_state @ seen, queue, one])
            e, v = x - np.outer(at(p.state_reference, t), one), u - np.outer(at(p.control_reference, t), one)
            form = e.T @ exact(p.Q) @ e + v.T @ exact(p.R) @ v + step.T @ V @ step
            form = form + e.T @ exact(p.S) @ v + v.T @ exact(p.S.T) @ e
            kicks = (samples - mean) @ channel.T
            spread = (kicks @ V * kicks).sum() / len(samples) + (form[size:, size:] * exact(sensor_cov)).sum()
            V = form[:size, :size]
            V[-1, -1] += spread
        start = exact(
            np.concatenate(
                [p.initial_mean, policy.initial_state, *[np.atleast_2d(p.control_reference)[0]] * p.input_delay, [1]]
            )
        )
        return float(start @ V @ start + (V[:n, :n] * exact(p.initial_cov)).sum())


def nearby_problems(p):
    yield p.replace(penalty=p.penalty * 1.03, R=p.R * (1 if p.S.any() else 1.001))
    if p.C is not None:
        for noise in (1e-7, 1e-3):
            sensor_cov, initial_cov = (cov + noise * np.eye(len(cov)) for cov in (p.sensor_cov, p.initial_cov))
            yield p.replace(sensor_cov=sensor_cov, initial_cov=initial_cov)


def check_horizon(p):
    solution = wdrl.solve(p)
    cost, policy = solution.cost, solution.policy
    slack = 1e-7 * cost + 1e-12
    assert abs(wdrl.worst_case_cost(p, policy) - cost) <= slack, "the optimum is its own worst case"
    assert abs(plain_worst_case(p, policy) - cost) <= 10 * slack, "a plain recursion agrees"
    assert abs(wdrl.expected_regret(p, policy)) <= slack, "its regret is zero"
    assert abs(wdrl.cost_gap(p, policy)) <= slack, "its gap is zero"
    admitted = sum(map(float, re.findall(r"might save about (\S+)\. ", " ".join(solution.notes))))
    for near in nearby_problems(p):
        other = wdrl.solve(near).policy
        worst = wdrl.worst_case_cost(p, other)
        assert worst >= cost - 100 * slack - admitted, "no nearby design beats it"
    assert wdrl.cost_gap(p, other) == pytest.approx(worst - cost, rel=1e-5, abs=100 * slack), "the gap is the excess"
    assert wdrl.validate_moments(p, 2000, threads=1).largest_z < 6, "Monte Carlo agrees"
    assert abs(evaluate(policy, p, 20).regret) <= slack, "the environment charges it no regret"


def check_limits(p, seed):
    """Whatever else the problem has, both limits hold together, and MPC departs from the optimum only for a limit."""
    rng, m = np.random.default_rng(seed), p.n_controls
    rate = np.where(rng.random(m) < 0.7, rng.uniform(0.1, 1, m), np.inf)
    tight = p.replace(control_min=-1, control_max=1.5, control_rate_max=rate, state_max=rng.uniform(0, 2, p.n_states))
    env, agent, state = gym.make("WDRLQ-v0", problem=tight, adversary="nominal"), MPCAgent(tight, 5), None
    (seen, _), ended = env.reset(seed=seed), False
    previous = np.clip(np.atleast_2d(p.control_reference)[0], -1, 1.5)
    while not ended:
        action, state = agent.predict(seen, state)
        seen, _, ended, _, info = env.step(action)
        assert np.allclose(info["control"], action, rtol=0, atol=1e-12), "the actuator leaves MPC's control alone"
        assert np.all((np.abs(action - previous) <= rate + 1e-12) & (np.abs(action - 0.25) <= 1.25)), "the limits hold"
        previous = action
    loose = p.replace(control_rate_max=1e12, state_min=-1e12)
    assert abs(evaluate(MPCAgent(loose, 3), loose, 2).regret) <= 1e-6 * wdrl.solve(p).cost + 1e-12, (
        "loose limits cost nothing"
    )


def is_free_control(p, error):
    return "some control costs nothing" in str(error) and np.linalg.eigvalsh(p.R)[0] < 1e-12


def is_free_to_diverge(p, error):
    seen = p.replace(C=None, sensor_cov=None, initial_cov=1)
    return "lets the state diverge" in str(error) and np.abs(wdrl.moments(seen).covariance[-1]).max() > 1e12


def check_steady_state(p, multiple):
    try:
        critical = wdrl.critical_penalty(p.replace(Qf=0), stationary=True)
        steady = wdrl.steady_state(p := p.replace(Qf=0, penalty=multiple * (critical or 1)))
    except wdrl.InputError as error:
        if isinstance(error, wdrl.NoSteadyStateError) or is_free_control(p, error):
            return
        raise
    if steady.is_unique:
        stages = 30 * 10**12
        data = {key: getattr(p, key) for key in ("state_reference", "control_reference", "known_input")}
        endless = p.replace(
            horizon=stages, **{key: rows[0] for key, rows in data.items() if len(rows) == 1 < rows.ndim}
        )
        is_rough = any("Rounding limits" in note for note in steady.notes)
        first, both = (wdrl.worst_case_cost(endless.replace(horizon=N), steady.policy) for N in (stages, 2 * stages))
        per_stage = (both - first) / stages
        assert per_stage == pytest.approx(steady.cost_per_stage, rel=1e-3 if is_rough else 1e-6, abs=1e-7), (
            "the steady cost is achieved"
        )


def check_integral(p, seed):
    """Where the loop comes to rest under a load that the model lacks, the first output is at its set point."""
    n, rng = p.n_states, np.random.default_rng(seed)
    target, load = rng.standard_normal((2, n))
    constant = {"period": None, "samples": p.samples.reshape(-1, p.n_disturbances), "state_reference": target}
    p = p.replace(**constant, control_reference=None, known_input=None, penalty=math.inf)
    try:
        c = StationaryAgent(p, integral="x1" if p.C is None else "y1").policy
    except wdrl.InputError as error:
        if re.search(r"Integral action needs|R \+ B'PB|Did you mean", str(error)) or isinstance(
            error, wdrl.NoSteadyStateError
        ):
            return
        raise
    C = np.eye(n) if p.C is None else p.C
    at_rest = np.block([[p.A + p.B @ c.D @ C, p.B @ c.C], [c.B @ C, c.A]])
    inputs = np.append(load + p.B @ c.control_offset, c.state_offset)
    rest = np.linalg.lstsq(np.eye(len(at_rest)) - at_rest, inputs)[0]
    if np.linalg.cond(np.eye(len(at_rest)) - at_rest) < 1e9:
        assert abs(C[0] @ (rest[:n] - target)) <= 1e-6 * (1 + np.abs(rest).max()), "integral action leaves no error"


def check(seed):
    """Raise unless every identity holds. Return what kind of problem it was."""
    p, multiple = drawn_problem(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", wdrl.WDRLWarning)
        try:
            critical = wdrl.critical_penalty(p)
        except wdrl.InputError as error:
            if "cannot detect" in str(error):
                return "undetectable"
            if is_free_control(p, error):
                return "refused, since a control is free"
            raise
        if critical:
            with pytest.raises(wdrl.PenaltyError):
                wdrl.solve(p.replace(penalty=0.99 * critical))
        try:
            if not critical:
                wdrl.solve(p.replace(penalty=1e-3))
            check_horizon(p := p.replace(penalty=multiple * (critical or 1)))
        except wdrl.LimitError as error:
            if is_free_to_diverge(p, error):
                return "refused, since the optimum diverges"
            raise
        if seed % 3 == 0:
            check_limits(p, seed)
        if seed % 3 == 1:
            check_integral(p, seed)
        if p.samples.ndim == 2 or len(p.samples) == p.period:
            with contextlib.suppress(wdrl.NoSteadyStateError):
                check_steady_state(p, multiple)
    causes = sorted({" ".join(str(each.message).split()[:6]) for each in caught})
    return f"passed, with the warning '{causes[0]} ...'" if causes else "passed"


def outcome(seed):
    try:
        return check(seed)
    except (Exception, pytest.fail.Exception) as error:
        print(f"seed {seed}: {type(error).__name__}: {error!s:.150}", flush=True)
        return "FAILED"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with ProcessPoolExecutor() as pool:
        outcomes = Counter(pool.map(outcome, range(first, first + count), chunksize=5))
    print(dict(outcomes))
    sys.exit("FAILED" in outcomes)
