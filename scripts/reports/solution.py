"""The report of `wdrl solve`."""

from typing import Any

import numpy as np

from wdrl_gym import InputError, Problem, check_assumptions, critical_penalty, solve
from wdrl_gym.solver import SteadyState, bound_per_stage, find_steady_state, guarantee_caveat

from .formatting import array_text, figure, heading, summary
from .pictures import problem_pictures
from .report import Report, Table


def solve_report(problem: Problem, radius: float | None = None) -> Report:
    """The optimum, the steady state and the paper's assumptions; with a radius, the guaranteed cost too."""
    solution, critical, assumptions = solve(problem), critical_penalty(problem), check_assumptions(problem)
    K, k = solution.policy.gains(0)
    data: dict[str, Any] = {
        "problem": summary(problem),
        "optimal_cost": solution.cost,
        "critical_penalty": critical,
        "first_gains": {"K": K, "k": k},
        "stored_stages": solution.stored_stages,
        "steady_state": None,
        "assumptions": assumptions,
    }
    rows = [
        ["Optimal cost J*", figure(solution.cost, 10)],
        ["Penalty", figure(problem.penalty, 10)],
        ["Critical penalty at this horizon", figure(critical, 10)],
        ["First gain K", array_text(K)],
        ["First offset k", array_text(k)],
        ["Stages stored", f"{solution.stored_stages:,} of {problem.horizon:,}"],
    ]
    held = sum(each.holds for each in assumptions)
    conclusion = (
        f"The optimal cost of {heading(problem)} is {solution.cost:.8g}, and {held} of the paper's "
        f"{len(assumptions)} conditions hold."
    )
    if radius is not None:
        bound = bound_per_stage(problem, solution.policy, solution.cost, radius)
        data |= {"radius": radius, "guaranteed_cost": bound}
        conclusion = (
            f"The optimal controller of {heading(problem)} has an expected cost of at most {bound:.6g} a stage, if "
            f"each stage's disturbance law, given the past, is within radius {radius:g} of the samples. "
            f"{guarantee_caveat(problem)}"
        ).strip()
    tables = [Table("Finite horizon", ["quantity", "value"], rows)]
    try:
        steady = find_steady_state(problem)
        data["steady_state"], table = _steady(steady)
        tables.append(table)
        notes = list(steady.notes)
    except InputError as error:
        notes = [str(error)]
    checks = [
        [each.statement, "yes" if each.holds else "NO", f"{figure(each.margin, 4)} ({each.measure})", each.otherwise]
        for each in assumptions
    ]
    caption = "They are sufficient for the paper's theorems, and not necessary for a solution."
    tables.append(Table("The paper's assumptions", ["assumption", "holds", "margin", "if not"], checks, caption))
    return Report(f"Solution: {heading(problem)}", conclusion, data, tables, lambda: problem_pictures(problem), notes)


def _steady(steady: SteadyState) -> tuple[dict[str, Any], Table]:
    values: dict[str, Any] = {"K": steady.policy.K, "k": steady.policy.k}
    values |= {key: value for key, value in vars(steady).items() if key not in ("policy", "notes") and key[0] != "_"}
    values["covariance"] = steady.covariance
    rows = [
        [
            key.replace("_", " "),
            ("yes" if v else "NO") if isinstance(v, bool) else array_text(v) if np.ndim(v) else figure(v),
        ]
        for key, v in values.items()
    ]
    return values, Table("Steady state", ["quantity", "value"], rows)
