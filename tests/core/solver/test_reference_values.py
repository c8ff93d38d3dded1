"""Figures from a separate implementation, from other solvers' bug reports, and from published benchmarks."""

import json
import math

import numpy as np
import pytest
import scipy.linalg
from support import DATA, close, needs_data, scalar

import wdrl_gym as wdrl

# J*, cost per stage, margin, spectral radius, tr X^e, critical penalty, gaps of d = 0 and LQG, LQG's nominal
# cost, tr X_N; then the hybrid policy's relative gaps for q = 0 to 6; then the start of the final mean.
REFERENCE = {
    "two-state": (
        "10.96033288 0.02078973799 3.802833391 0.3735326822 0.01322049451 0.2329509354 0.1090720346 "
        "0.0003130981177 10.82663079 0.01421648294",
        "0.0002936 4.387e-05 5.642e-06 7.108e-07 8.94e-08 1.127e-08 1.427e-09",
        [0.03576308114, -0.03227434755],
    ),
    "near-threshold": (
        "28.85224121 0.2326899058 0.0143769469 0.4559368612 2.421647315 0.2329509354 1.075357991 inf "
        "10.82663079 0.2377619773",
        "0.00767 0.002438 0.0004178 6.145e-05 1.088e-05 2.111e-06 4.175e-07",
        [0.04973370136, -0.04620815833],
    ),
    "six-state": (
        "48.99305018 0.1578528717 0.04136890449 0.92 0.6550217113 0.2675628855 0.9999127403 inf 16.31533921 "
        "0.1497183901",
        "0.002465 0.0007906 0.0001815 3.98e-05 9.209e-06 2.198e-06 5.318e-07",
        [0.05762468358, -0.02986886708, 0.01287216145, 3.820204149e-10, -4.74088881e-15, 2.014419466e-19],
    ),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_papers_examples(name):
    figures, gaps, final_mean = REFERENCE[name]
    p = wdrl.load_problem(name)
    cost, steady, exact, lqg = wdrl.solve(p).cost, wdrl.steady_state(p), wdrl.moments(p), wdrl.lqg_policy(p)
    ours = [
        cost,
        steady.cost_per_stage,
        steady.penalty_margin,
        steady.spectral_radius,
        np.trace(steady.covariance),
        wdrl.critical_penalty(p),
        wdrl.worst_case_cost(p, wdrl.centered_policy(p)) / cost - 1,
        wdrl.worst_case_cost(p, lqg) / cost - 1,
        wdrl.expected_cost(p, lqg),
        np.trace(exact.covariance[-1]),
    ]
    assert ours == pytest.approx(list(map(float, figures.split())), rel=2e-9)
    assert wdrl.critical_penalty(p, stationary=True) == pytest.approx(ours[5], rel=1e-9)
    assert exact.mean[-1] == pytest.approx(final_mean, rel=1e-8, abs=0)
    for q, gap in enumerate(map(float, gaps.split())):
        policy = wdrl.hybrid_policy(p, q)
        assert wdrl.cost_gap(p, policy) / cost == pytest.approx(gap, rel=6e-4)
        assert wdrl.worst_case_cost(p, policy) / cost - 1 == pytest.approx(gap, rel=6e-4)


def regulator(A, B, Q, R):
    return wdrl.Problem(A=A, B=B, Xi=B, Q=Q, R=R, penalty=math.inf, horizon=1, samples=np.zeros((1, len(B[0]))))


I2, GOLDEN = np.eye(2), 1.6180339887


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (regulator([[0, 1e6], [0, 0]], [[0], [1]], I2, 1), [1, 1000000000001]),
        (regulator(I2, I2, I2, I2), [GOLDEN, GOLDEN]),
        (regulator(I2, I2, [[1, 1e-13], [0, 1]], I2), [GOLDEN, GOLDEN]),
        (scalar(penalty=2.000001), [1.9999996667]),
    ],
    ids=["badly scaled", "trivial", "symmetric up to rounding", "close to breakdown"],
)
def test_cases_that_broke_other_solvers(problem, expected):
    np.testing.assert_allclose(wdrl.steady_state(problem).P, np.diag(expected), rtol=1e-10, atol=1e-12)


def test_a_singular_R_is_solved_where_the_hessian_is_definite():
    A, B, Q, R = map(np.array, ([[0, -1], [0, 2]], [[1, 0], [1, 1]], [[1, 0], [0, 0]], [[4, 2], [2, 1]]))
    with pytest.warns(wdrl.WDRLWarning, match="not unique|not the limit"):  # Its loop has a mode at 1.
        P = wdrl.steady_state(regulator(A, B, Q, R)).P
    np.testing.assert_allclose(P, scipy.linalg.solve_discrete_are(A, B, Q, R), atol=1e-10)
    with pytest.raises(wdrl.LimitError, match="some control costs nothing"):
        wdrl.solve(regulator(A, B, Q, R).replace(Qf=0))


@pytest.mark.parametrize("penalty", [0.5, 1.0, 1.5, 1.999999])
def test_a_root_that_is_not_the_games_value_is_refused(penalty):
    with pytest.raises(wdrl.PenaltyError, match=r"must exceed 2\.$"):
        wdrl.steady_state(scalar(penalty=penalty))


@needs_data
@pytest.mark.parametrize("index", range(17))
def test_darex(index):
    case = json.loads((DATA / "darex.json").read_text())[index]
    A, B, Q, R = (np.array(case[key]) for key in "ABQR")
    steady = wdrl.steady_state(regulator(A, B, Q, R))
    P = steady.P
    if case["X"] is not None:
        assert np.linalg.norm(P - case["X"]) <= 1e-7 * np.linalg.norm(case["X"])
    residual = Q + A.T @ P @ A - A.T @ P @ B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A) - P
    assert np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(P)
    assert np.abs(np.linalg.eigvals(A + B @ steady.policy.K)).max() < 1


def grid(samples, **keys):
    files = {key: str(DATA / "ieee39" / f"{key}.npy") for key in ("A", "B", "Xi", "Q", "R")}
    others = {"Qf": "Q_f", "initial_mean": "x_0", "samples": samples}
    return wdrl.load_problem(files | {key: DATA / "ieee39" / f"{name}.npy" for key, name in others.items()} | keys)


@needs_data
def test_the_published_power_grid():
    p = grid("multi_stage_sample", horizon=150, penalty=math.inf)
    assert wdrl.critical_penalty(p) == pytest.approx(1.28268, abs=5e-6)
    p = p.replace(penalty=wdrl.penalty_for_radius(p, 0.5))
    assert p.penalty == pytest.approx(1.35385, abs=1e-5)
    assert wdrl.guaranteed_cost(p, 0.5) == pytest.approx(0.535844, abs=5e-7)
    solution = wdrl.solve(p)
    K, k, P = (np.load(DATA / "ieee39" / f"published_{name}.npy") for name in "KLP")
    assert np.abs(solution.policy.K - K).max() <= 1e-5
    assert np.abs(solution.policy.k - k[..., 0]).max() <= 1e-6
    assert np.abs([solution.value(t).P - P[t] for t in range(151)]).max() <= 1e-3


@needs_data
def test_the_grids_reference_is_not_unique_and_its_policy_is_the_practical_one():
    p = grid("single_stage_sample", horizon=1500, penalty=1.30287)
    with pytest.warns(wdrl.WDRLWarning, match="static reference is not unique"):
        steady = wdrl.steady_state(p)
    K, k = wdrl.solve(p).policy.gains(0)
    assert not steady.is_unique
    assert max(np.abs(steady.policy.K - K).max(), np.abs(steady.policy.k - k).max()) <= 1e-3
    assert np.abs(steady.mean_state).max() < 10
    close(steady.mean_control, wdrl.moments(p).control[750], 1e-2)
    # Over 10^12 stages the angle drifts so far that its slight coupling cancels the samples' mean for free.
    centered = wdrl.solve(p.replace(samples=p.samples - p.sample_mean))
    close(wdrl.solve(p.replace(horizon=10**12)).cost / 10**12, centered.value(0).z - centered.value(1).z, 1e-2)
