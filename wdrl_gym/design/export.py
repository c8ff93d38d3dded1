"""Controllers to deploy: the gains, their guarantee and their problem, in one JSON or MATLAB file."""

import warnings
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, WDRLWarning, unknown
from ..io import PathLike, parsing, read_document, version_for, write_document
from ..problem import (
    Problem,
    checked,
    from_dict,
    has_limits,
    limited_states,
    require_no_robot,
    undelayed,
)
from ..solver import (
    LONGEST,
    Integral,
    LinearPolicy,
    Policy,
    bound_per_stage,
    cost_gap,
    fitting,
    guarantee_caveat,
    hybrid_policy,
    mpc_policy,
    mpc_settings,
    plans_for_states,
    solve,
    stationary_policy,
    wants_integral,
    worst_case_cost,
)
from .controller_files import policy_content, stages_last, stored_policy

KINDS = ("optimal", "stationary", "hybrid", "mpc", "custom")
GUARANTEE = (
    "The expected plain cost is at most worst_case_cost + penalty * (the sum over the stages of the expected W2^2 "
    "between the samples and that stage's disturbance law given the past). One run can cost more, and a disturbance "
    "that persists is far from the samples in this sense, even if its histogram is theirs."
)
NO_GUARANTEE = "There is no guarantee: the game's does not hold while a limit binds."


@dataclass(frozen=True)
class Guarantee:
    """`worst_case_cost` is `optimal_cost` plus `cost_gap`. With a `radius`, `cost_per_stage` bounds the expected plain
    cost a stage, if each stage's law given the past is within that root-mean-square distance of the samples.

    With sensors, a horizon that is too long for `solve` has no `optimal_cost` or `cost_gap`.
    """

    worst_case_cost: float
    optimal_cost: float | None = None
    cost_gap: float | None = None
    radius: float | None = None
    cost_per_stage: float | None = None


@dataclass(frozen=True, eq=False)
class Controller:
    """What a controller file holds.

    Attributes:
        kind: "optimal", "stationary", "hybrid", "mpc", or "custom" for a policy of the user's own.
        guarantee: None if the controls have limits.
        tuning: what `wdrl tune` recorded: the verdict, the held-out costs and the log. Otherwise None.
    """

    kind: str
    policy: Policy
    guarantee: Guarantee | None
    problem: Problem
    tuning: dict[str, Any] | None = None


def export_controller(
    problem: Problem,
    path: PathLike,
    kind: str = "optimal",
    *,
    q: int | None = None,
    tolerance: float | None = None,
    radius: float | None = None,
    policy: LinearPolicy | None = None,
    integral: Integral = False,
) -> Controller:
    """Write a controller to a .json or .mat file, with its update in words. Only the gains that differ are stored.

    Args:
        kind: "optimal", "stationary", "hybrid", or MPC about the stationary one: "mpc", "mpc:H" with a window of
            H stages, or "mpc:H:MARGIN" with the margin of `MPCAgent`.
        q, tolerance: for a hybrid controller, as in `hybrid_policy`.
        policy: your own, in place of a `kind`.
        integral: for a stationary controller or MPC, as for `StationaryAgent`.
    """
    controller_path(path)
    require_no_robot(checked(problem), "A controller file")
    if kind != "hybrid" and (q, tolerance) != (None, None):
        raise InputError(f"q and tolerance belong to the hybrid controller, not the {kind} one. Leave them out.")
    if policy is not None and (kind not in ("optimal", "custom") or wants_integral(integral)):
        raise InputError("Give a policy of your own or a design to make, and not both.")
    chosen = designed(problem, kind, q, tolerance, integral) if policy is None else fitting(problem, policy)
    name = kind.partition(":")[0] if policy is None else "custom"
    return write_controller(Controller(name, chosen, guarantee_of(problem, chosen, radius), problem), path)


def controller_path(path: PathLike) -> Path:
    """The path, if it suits a controller."""
    if Path(path).suffix.lower() not in (".json", ".mat"):
        raise InputError(f"{path} must end in .json or .mat.")
    return Path(path)


def designed(
    problem: Problem, kind: str, q: int | None = None, tolerance: float | None = None, integral: Integral = False
) -> Policy:
    """The problem's controller of this kind."""
    if wants_integral(integral) and kind in ("optimal", "hybrid"):
        raise InputError("Integral action is for a controller that runs on. Choose the kind stationary or mpc.")
    if kind == "optimal":
        return solve(problem).policy
    if kind == "stationary":
        return stationary_policy(problem, integral)
    if kind == "hybrid":
        return hybrid_policy(problem, q, tolerance=tolerance)
    if str(kind).partition(":")[0] != "mpc":
        raise unknown("kind of controller", kind, KINDS[:-1])
    if not (has_limits(checked(problem)) or limited_states(problem).size):
        raise InputError("With no limits, MPC is the stationary controller. Choose that, or give a limit.")
    return mpc_policy(problem, *mpc_settings(kind), True, integral)


def guarantee_of(problem: Problem, policy: Policy, radius: float | None = None) -> Guarantee | None:
    """None if limits void it. A `radius` is then refused."""
    if has_limits(problem) or plans_for_states(policy):
        if radius is not None:
            raise InputError(f"{NO_GUARANTEE} The limits void the guarantee, so leave out the radius, or the limits.")
        return None
    policy = policy._linear
    if undelayed(problem).C is not None and problem.horizon > LONGEST:
        guarantee = Guarantee(worst_case_cost(problem, policy))
    else:
        optimal_cost, gap = solve(problem).cost, cost_gap(problem, policy)
        guarantee = Guarantee(optimal_cost + gap, optimal_cost, gap)
    if radius is None:
        return guarantee
    return replace(
        guarantee, radius=radius, cost_per_stage=bound_per_stage(problem, policy, guarantee.worst_case_cost, radius)
    )


def write_controller(controller: Controller, path: PathLike, remark: str = "") -> Controller:
    """Write it, and return it. The `remark` follows the usage."""
    target, problem, guarantee = controller_path(path), controller.problem, controller.guarantee
    plain, staged, usage = policy_content(problem, controller.policy)
    if caveat := guarantee_caveat(problem) if guarantee else "":
        warnings.warn(caveat, WDRLWarning, stacklevel=3)
    is_plain = controller.kind in KINDS[:3] and version_for(problem) == 1 and not len(controller.policy.initial_state)
    content = {
        "kind": controller.kind,
        "usage": " ".join(filter(None, (usage, GUARANTEE if guarantee else NO_GUARANTEE, caveat, remark))),
        "horizon": problem.horizon,
        **({} if is_plain else plain),
        **(stages_last(staged) if target.suffix.lower() == ".mat" else staged),
        "guarantee": guarantee and asdict(guarantee),
        **({"tuning": controller.tuning} if controller.tuning else {}),
        "problem": problem.to_dict(),
    }
    has_integral = (
        controller.kind != "custom"
        and len(controller.policy._linear.initial_state) > (problem.C is not None) * problem.n_states
    )
    version = 3 if "plan_margin" in staged or has_integral else max(version_for(problem), 1 if is_plain else 2)
    write_document(target, "controller", content, version)
    return controller


def load_controller(path: PathLike) -> Controller:
    """Read a file that `export_controller` or `wdrl tune` wrote."""
    source = Path(path)
    content = read_document(source, "controller")
    with parsing(source, "controller file"):
        if content["kind"] not in KINDS:
            raise unknown("kind of controller", content["kind"], KINDS)
        problem, guarantee = from_dict(content["problem"]), None
        if not (has_limits(problem) or (content["kind"] == "mpc")):
            figures = {key: float(value) for key, value in content["guarantee"].items() if value is not None}
            guarantee = Guarantee(**figures)
        policy = stored_policy(content, problem, source.suffix.lower() == ".mat")
        return Controller(content["kind"], policy, guarantee, problem, content.get("tuning"))
