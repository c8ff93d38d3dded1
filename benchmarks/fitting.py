"""How safe a controller from a log alone is:  python benchmarks/fitting.py [FIRST_SEED]

It fits short logs of five invented plants, and runs each design on the true plant. The third is from Dean, Mania,
Matni, Recht and Tu, "On the sample complexity of the linear quadratic regulator". If ../shared/data has the two real
logs, it fits those too. Last, it times logs of up to a million rows.
"""

import itertools
import math
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.signal

import wdrl_gym as wdrl

TURN = 0.99 * np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
CHAIN = 1.01 * np.eye(3) + 0.01 * (np.eye(3, k=1) + np.eye(3, k=-1))
PLANTS = {  # A, B, Q, R, the noise, the excitation, and the feedback under which the log is taken
    "two-state": ([[1.05, 0.12], [0, 0.92]], np.eye(2), [1, 0.7], [0.8, 0.8], 1, 0.3, -0.3 * np.eye(2)),
    "room": ([[0.57, 0.37], [0.05, 0.945]], [[0.5], [0.02]], [1, 0.001], [0.05], 0.3, 0.3, [[0, 0]]),
    "laplacian": (CHAIN, np.eye(3), [0.001] * 3, [1] * 3, 1, 1, -0.1 * np.eye(3)),
    "oscillator": (TURN, [[0], [0.3]], [1, 1], [1], 1, 1, [[0, 0]]),
    "cart": ([[1, 0.2], [0, 1]], [[0.02], [0.2]], [1, 1], [0.1], 0.1, 0.3, [[-0.5, -1]]),
}
LOGS = 29  # of each plant and length
REAL = {
    "building.csv": (["Ti"], ["Ph"], ["Ta"]),
    "tclab.txt": (["Temperature 1", "Temperature 2"], ["Heater 1", "Heater 2"], []),
}


def short_log(name, rows, seed):
    A, B, _, _, noise, excitation, K = map(np.array, PLANTS[name])
    rng, x, log = np.random.default_rng([seed, rows, list(PLANTS).index(name)]), np.zeros(len(A)), []
    for _ in range(rows + 1):
        u = K @ x + excitation * rng.standard_normal(len(K))
        log.append([*x, *u])
        x = A @ x + B @ u + noise * rng.standard_normal(len(A))
    return np.array(log)


def true_costs(name, policy, holding):
    """A stage's steady cost on the true plant: from its variation, and in all. It shares no code with the package."""
    A, B, Q, R, noise, *_ = map(np.array, PLANTS[name])
    n, own = len(A), len(policy.initial_state)
    if own:
        gain, offset = np.hstack([policy.D, policy.C]), policy.control_offset
        loop = np.vstack([np.pad(A, ((0, 0), (0, own))) + B @ gain, np.hstack([policy.B, policy.A])])
    else:
        gain, offset, loop = policy.K, policy.k, A + B @ policy.K
    if np.abs(np.linalg.eigvals(loop)).max() >= 1:
        return math.inf, math.inf
    cov = scipy.linalg.solve_discrete_lyapunov(loop, np.diag([noise**2] * n + [0] * own))
    mean = np.linalg.solve(np.eye(n + own) - loop, np.append(B @ offset, policy.state_offset if own else []))
    variation = Q @ cov.diagonal()[:n] + R @ (gain @ cov @ gain.T).diagonal()
    return variation, variation + Q @ mean[:n] ** 2 + R @ (gain @ mean + offset - holding) ** 2


def trial(name, rows, seed, **structure):
    """Each design's cost of variation over the true optimum, and whether any certificate holds."""
    A, B, Q, R, noise, *_ = map(np.array, PLANTS[name])
    optimum, n = noise**2 * np.trace(scipy.linalg.solve_discrete_are(A, B, np.diag(Q), np.diag(R))), len(A)
    fit = wdrl.fit_plant(short_log(name, rows, seed), range(1, n + 1), range(n + 1, n + len(R) + 1), **structure)
    if fit.refusal:
        return {"refused": True}
    design = fit.design(Q, R, reference=0)
    holding = design.plain_problem.control_reference
    policies = {"trusting": wdrl.steady_state(design.plain_problem).policy, "hedged": design.policy}
    result = {key: true_costs(name, policy, holding)[0] / optimum for key, policy in policies.items()}
    try:
        certified = fit.design(Q, R, reference=0, confidence=0.95)
    except wdrl.InputError:
        return result
    if certified.certified_cost is not None:
        result["holds"] = true_costs(name, certified.policy, holding)[1] <= certified.certified_cost
    return result


def short_logs(first_seed):
    print("| Order and delay | Rows | Refused | Unstable: trusting, hedged | Median cost | Certificates, wrong |")
    for label, structure in (("given", {"order": 1, "delay": 0}), ("chosen", {})):
        logs = list(itertools.product(PLANTS, (50, 300), range(first_seed, first_seed + LOGS)))
        table = pd.DataFrame([trial(*log, **structure) for log in logs], pd.MultiIndex.from_tuples(logs))
        parts = {50: table.xs(50, level=1), 300: table.xs(300, level=1), "both": table}
        for name, part in (parts | {name: table.loc[name] for name in PLANTS}).items():
            costs = part[["trusting", "hedged"]]
            cells = [label, name, f"{part.refused.count()} of {len(part)}", "{}, {}".format(*np.isinf(costs).sum())]
            cells += ["{:.3f}, {:.3f}".format(*costs.median()), f"{part.holds.count()}, {part.holds.eq(False).sum()}"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def real_logs():
    for name, columns in REAL.items():
        if (path := Path(__file__).parents[2] / "shared/data/plant-logs" / name).exists():
            for fit in (wdrl.fit_plant(path, *columns), wdrl.fit_plant(path, *columns, order=2, delay=0)):
                print(name, fit, "free run:", fit.free_run.error, "naive:", fit.free_run.naive_error)


def long_logs():
    for rows in (10**4, 10**5, 10**6):
        u, e = np.random.default_rng(0).standard_normal((2, rows))
        y = scipy.signal.lfilter([0, 0, 0, 0.2, 0.1], [1, -1.5, 0.6], u) + scipy.signal.lfilter(
            [0.1], [1, -1.5, 0.6], e
        )
        tracemalloc.start()
        start = time.process_time()
        wdrl.fit_plant({"y": y, "u": u}, "y", "u").design(reference=1)
        print(f"{rows:,} rows: {time.process_time() - start:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", wdrl.WDRLWarning)
    real_logs()
    short_logs(int(sys.argv[1]) if sys.argv[1:] else 0)
    long_logs()
