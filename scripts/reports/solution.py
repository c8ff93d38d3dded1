"""The report of `wdrl solve`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wdrl_gym import InputError, Problem, check_assumptions, critical_penalty, solve
from wdrl_gym.arrays import Array
from wdrl_gym.problem import has_limits, output_names
from wdrl_gym.solver import LIMITS_VOID, Solution, SteadyState, bound_per_stage, find_steady_state, guarantee_caveat

from .formatting import array_text, figure, heading, percent, summary, without_residue
from .pictures import problem_pictures
from .report import Report, Table

WIDEST = 9  # columns of a matrix that is printed
LABELS = {"mean_disturbance": "the adversary's mean disturbance"}


def solve_report(problem: Problem, radius: float | None = None) -> Report:
    """The controller and its cost, then the steady state and the paper's assumptions; with a radius, the guarantee."""
    solution, critical, assumptions = solve(problem), critical_penalty(problem), check_assumptions(problem)
    K, k = solution.feedback.gains(0)
    data: dict[str, Any] = {
        "problem": summary(problem),
        "optimal_cost": solution.cost,
        "critical_penalty": critical,
        "first_gains": {"K": K, "k": k},
        "stored_stages": solution.stored_stages,
        "steady_state": None,
        "assumptions": assumptions,
    }
    costs = [["Optimal cost J*", figure(solution.cost, 10)], ["Cost a stage", figure(solution.cost / problem.horizon)]]
    conclusion = f"The optimal cost of {heading(problem)} is {solution.cost:.8g}"
    if problem.C is not None:
        data |= {"full_state_cost": solution.full_state_cost, "sensing_share": solution.sensing_share}
        costs.append(["J* with the state in view", figure(solution.full_state_cost, 10)])
        conclusion += f", of which {percent(solution.sensing_share)} is due to not seeing the state"
    conclusion += ", with no limits on the controls." if has_limits(problem) else "."
    costs += [
        ["Penalty", figure(problem.penalty, 10)],
        ["Critical penalty at this horizon", figure(critical, 10 if problem.C is None else 7)],
        ["Stages stored", f"{solution.stored_stages:,} of {problem.horizon:,}"],
    ]
    notes = list(solution.notes)
    if radius is not None and has_limits(problem):
        notes.append(LIMITS_VOID)
    elif radius is not None:
        bound = bound_per_stage(problem, solution.policy, solution.cost, radius)
        data |= {"radius": radius, "guaranteed_cost": bound}
        conclusion = (
            f"The optimal controller of {heading(problem)} has an expected cost of at most {bound:.6g} a stage, if "
            f"each stage's disturbance law, given the past, is within radius {radius:g} of the samples. "
            f"{guarantee_caveat(problem)}"
        ).strip()
    tables = [*_controller_tables(problem, solution), Table("Its cost", ["quantity", "value"], costs)]
    if has_limits(problem):
        data["limit_violations"] = solution.limit_violations
        tables.append(_limit_table(problem, solution))
    try:
        steady = find_steady_state(problem)
        data["steady_state"], table = _steady(steady)
        tables.append(table)
        notes += steady.notes
    except InputError as error:
        notes.append(str(error))
    checks = [
        [each.statement, "yes" if each.holds else "NO", f"{figure(each.margin, 4)} ({each.measure})", each.otherwise]
        for each in assumptions
    ]
    caption = (
        f"{sum(each.holds for each in assumptions)} of the paper's {len(assumptions)} conditions hold. They are "
        "sufficient for its theorems, and not necessary for a solution."
    )
    tables.append(Table("The paper's assumptions", ["assumption", "holds", "margin", "if not"], checks, caption))
    return Report(f"Solution: {heading(problem)}", conclusion, data, tables, lambda: problem_pictures(problem), notes)


def _matrix_table(title: str, rows: Sequence[str], columns: Sequence[str], matrix: Array, caption: str) -> Table:
    if len(columns) > WIDEST or len(rows) > 3 * WIDEST:
        return Table(title, ["size"], [[f"{len(rows)} x {len(columns)} numbers, which --export writes"]], caption)
    cells = [[name, *map(figure, line)] for name, line in zip(rows, without_residue(matrix).tolist(), strict=True)]
    return Table(title, ["", *columns], cells, caption)


def _controller_tables(problem: Problem, solution: Solution) -> Iterator[Table]:
    caption = (
        "Each control is the sum of the states times these gains, plus the offset. --export writes all the stages."
    )
    gains, columns = np.column_stack(solution.feedback.gains(0)), [*problem.state_names, "offset"]
    yield _matrix_table("The controller at stage 0", problem.control_names, columns, gains, caption)
    if solution.estimator_gain is not None:
        stage = problem.horizon // 2
        caption = "The controller acts on an estimate: its prediction, plus these gains times each sensor's surprise."
        gain = solution.estimator_gain[stage]
        yield _matrix_table(
            f"The estimator at stage {stage:,}", problem.state_names, output_names(problem), gain, caption
        )


def _limit_table(problem: Problem, solution: Solution) -> Table:
    below, above = solution.limit_violations.values()
    rows = [
        [name, figure(problem.control_min[i]), f"{below[i]:.1%}", figure(problem.control_max[i]), f"{above[i]:.1%}"]
        for i, name in enumerate(problem.control_names)
    ]
    caption = "The share of the stages, against the adversary, if the control is taken for normally distributed."
    return Table(
        "How often it would break the limits", ["control", "lowest", "below it", "highest", "above it"], rows, caption
    )


def _steady(steady: SteadyState) -> tuple[dict[str, Any], Table]:
    values: dict[str, Any] = {"K": steady.feedback.K, "k": steady.feedback.k}
    unlisted = ["policy", "feedback", "notes"]
    if steady.estimator_gain is None:
        unlisted += ["estimator_gain", "sensing_share"]
    values |= {key: value for key, value in vars(steady).items() if key not in unlisted and key[0] != "_"}
    values["covariance"] = steady.covariance
    rows = [
        [
            LABELS.get(key, key.replace("_", " ")),
            ("yes" if v else "NO") if isinstance(v, bool) else array_text(v) if np.ndim(v) else figure(v),
        ]
        for key, v in values.items()
    ]
    caption = "The means are those against the adversary, whose disturbance is worse than the samples'."
    return values, Table("Steady state", ["quantity", "value"], rows, caption)
