"""Controllers to deploy: the gains, their guarantee and their problem, in one JSON or MATLAB file."""

import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, WDRLWarning, unknown
from ..io import PathLike, parsing, read_document, write_document
from ..problem import Problem, checks, from_dict
from ..solver import AffinePolicy, bound_per_stage, cost_gap, gain_table, guarantee_caveat, hybrid_policy, solve

KINDS = ("optimal", "stationary", "hybrid")
USAGE = (
    "At stage t = 0 .. horizon - 1, u = K_i x + k_i, where i = max(t - (horizon - L), 0) counts the L stored "
    "gains from 0. The expected plain cost is at most worst_case_cost + penalty * (the sum over the stages of the "
    "expected W2^2 between the samples and that stage's disturbance law given the past). One run can cost more, and "
    "a disturbance that persists is far from the samples in this sense, even if its histogram is theirs."
)


@dataclass(frozen=True)
class Guarantee:
    """`worst_case_cost` is `optimal_cost` plus `cost_gap`. With a `radius`, `cost_per_stage` bounds the expected plain
    cost a stage, if each stage's law given the past is within that root-mean-square distance of the samples."""

    worst_case_cost: float
    optimal_cost: float
    cost_gap: float
    radius: float | None = None
    cost_per_stage: float | None = None


@dataclass(frozen=True, eq=False)
class Controller:
    """What a controller file holds. `kind` is "optimal", "stationary" or "hybrid"."""

    kind: str
    policy: AffinePolicy
    guarantee: Guarantee
    problem: Problem


def export_controller(
    problem: Problem,
    path: PathLike,
    kind: str = "optimal",
    *,
    q: int | None = None,
    tolerance: float | None = None,
    radius: float | None = None,
) -> Controller:
    """Write a controller to a .json or .mat file. Only the gains that differ are stored.

    A hybrid controller takes `q` or `tolerance`, as `hybrid_policy` does.
    """
    target = Path(path)
    if target.suffix.lower() not in (".json", ".mat"):
        raise InputError(f"{target} must end in .json or .mat.")
    if kind not in KINDS:
        raise unknown("kind of controller", kind, KINDS)
    if kind != "hybrid" and (q, tolerance) != (None, None):
        raise InputError(f"q and tolerance belong to the hybrid controller, not the {kind} one. Leave them out.")
    solution = solve(problem)
    if kind == "optimal":
        policy = solution.policy
    else:
        policy = hybrid_policy(problem, 0 if kind == "stationary" else q, tolerance=tolerance)
    gap = cost_gap(problem, policy)
    bound = None if radius is None else bound_per_stage(problem, policy, solution.cost + gap, radius)
    guarantee = Guarantee(solution.cost + gap, solution.cost, gap, radius, bound)
    K, k = policy.K, policy.k
    if target.suffix.lower() == ".mat":  # There the stage is the last index: K(:, :, i) and k(:, i).
        K, k = np.moveaxis(K, 0, -1), k.T
    if caveat := guarantee_caveat(problem):
        warnings.warn(caveat, WDRLWarning, stacklevel=2)
    content = {"kind": kind, "usage": f"{USAGE} {caveat}".strip(), "horizon": problem.horizon, "K": K, "k": k}
    write_document(target, "controller", content | {"guarantee": asdict(guarantee), "problem": problem.to_dict()})
    return _controller(kind, policy.K, policy.k, guarantee, problem)


def load_controller(path: PathLike) -> Controller:
    """Read a file that `export_controller` wrote."""
    source = Path(path)
    content = read_document(source, "controller")
    with parsing(source, "controller file"):
        problem = from_dict(content["problem"])
        K, k = (checks.numeric(key, content[key]) for key in ("K", "k"))
        if source.suffix.lower() == ".mat":
            m, n = problem.n_controls, problem.n_states
            K, k = np.moveaxis(K.reshape(m, n, -1), -1, 0), k.reshape(m, -1).T
        figures = {key: float(value) for key, value in content["guarantee"].items() if value is not None}
        return _controller(content["kind"], K, k, Guarantee(**figures), problem)


def _controller(kind: str, K: Any, k: Any, guarantee: Guarantee, problem: Problem) -> Controller:
    """A stationary controller's one gain serves any horizon."""
    if kind not in KINDS:
        raise unknown("kind of controller", kind, KINDS)
    policy = AffinePolicy(K[0], k[0]) if kind == "stationary" else AffinePolicy(K, k, problem.horizon)
    gain_table(problem, policy)
    return Controller(kind, policy, guarantee, problem)
