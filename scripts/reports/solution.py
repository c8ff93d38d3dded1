"""The reports of `wdrl solve` and `wdrl validate`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from wdrl_gym import InputError, Problem, check_assumptions, critical_penalty, plots, solve, validate_moments
from wdrl_gym.analysis import Validation
from wdrl_gym.arrays import Array
from wdrl_gym.problem import has_limits, limited_states, output_names, undelayed
from wdrl_gym.solver import LIMITS_VOID, Solution, SteadyState, bound_per_stage, find_steady_state, guarantee_caveat

from .formatting import array_text, figure, heading, percent, summary, without_residue
from .report import Picture, Report, Table

WIDEST = 9  # columns of a matrix that is printed
LONGEST = 1000  # horizon that is drawn
LABELS = {"mean_disturbance": "the adversary's mean disturbance", "is_limit": "is the limit of long horizons"}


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
    costs = [
        ["Optimal cost J*", figure(solution.cost, 10)],
        ["Cost per stage", figure(solution.cost / problem.horizon)],
    ]
    conclusion = f"The optimal cost of {heading(problem)} is {solution.cost:.8g}"
    if problem.C is not None:
        data |= {"full_state_cost": solution.full_state_cost, "sensing_share": solution.sensing_share}
        costs.append(["J* if the whole state were measured", figure(solution.full_state_cost, 10)])
        conclusion += f", of which {percent(solution.sensing_share)} is due to not measuring the whole state"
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
            f"The optimal controller of {heading(problem)} has an expected cost of at most {bound:.6g} per stage, if "
            f"each disturbance's distribution, given the past, is within Wasserstein distance {radius:g} of the "
            f"samples. {guarantee_caveat(problem)}"
        ).strip()
    tables = [
        *_controller_tables(undelayed(problem), solution, problem.C is not None),
        Table("The optimal cost", ["quantity", "value"], costs),
    ]
    if has_limits(problem) or limited_states(problem).size:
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
    pictures = partial(problem_pictures, problem, None, table=len(tables) - 2)
    return Report(f"Solution: {heading(problem)}", conclusion, data, tables, pictures, notes)


def _matrix_table(title: str, rows: Sequence[str], columns: Sequence[str], matrix: Array, caption: str) -> Table:
    if len(columns) > WIDEST or len(rows) > 3 * WIDEST:
        return Table(title, ["size"], [[f"{len(rows)} x {len(columns)} numbers, which --export writes"]], caption)
    cells = [[name, *map(figure, line)] for name, line in zip(rows, without_residue(matrix).tolist(), strict=True)]
    return Table(title, ["", *columns], cells, caption)


def _controller_tables(problem: Problem, solution: Solution, has_sensors: bool) -> Iterator[Table]:
    caption = "Each control is the sum of the states times these gains, plus the offset. --export writes every stage."
    gains, columns = np.column_stack(solution.feedback.gains(0)), [*problem.state_names, "offset"]
    yield _matrix_table("The controller at stage 0", problem.control_names, columns, gains, caption)
    if has_sensors and solution.estimator_gain is not None:
        stage = problem.horizon // 2
        caption = "The state's estimate is its prediction, plus these gains times (measured minus predicted output)."
        gain, outputs = solution.estimator_gain[stage], output_names(problem)
        yield _matrix_table(f"The estimator at stage {stage:,}", problem.state_names, outputs, gain, caption)


def _limit_table(problem: Problem, solution: Solution) -> Table:
    shares, rows = solution.limit_violations, []
    for kind, chosen in (("control", range(problem.n_controls)), ("state", limited_states(problem))):
        for i in chosen:
            ends = [
                (figure(getattr(problem, key)[i]), f"{shares[key][i]:.1%}") for key in (f"{kind}_min", f"{kind}_max")
            ]
            rows.append([getattr(problem, f"{kind}_names")[i], *ends[0], *ends[1]])
    caption = "Shares of the stages, against the worst-case adversary, assuming a normal distribution."
    header = ["", "lowest", "below it", "highest", "above it"]
    return Table("How often it would break the limits", header, rows, caption)


def _value_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    return array_text(value) if np.ndim(value) else figure(value)


def _steady(steady: SteadyState) -> tuple[dict[str, Any], Table]:
    values: dict[str, Any] = {"K": steady.feedback.K, "k": steady.feedback.k}
    unlisted = ["policy", "feedback", "notes"]
    if steady.estimator_gain is None:
        unlisted += ["estimator_gain", "sensing_share"]
    values |= {key: value for key, value in vars(steady).items() if key not in unlisted and key[0] != "_"}
    values["covariance"] = steady.covariance
    rows = [[LABELS.get(key, key.replace("_", " ")), _value_text(value)] for key, value in values.items()]
    caption = "The means are those against the worst-case adversary, so they differ from the samples' own."
    return values, Table("Steady state", ["quantity", "value"], rows, caption)


def validation_table(validation: Validation) -> Table:
    """One row for each quantity."""
    rows = [
        [
            name,
            f"{check.comparisons:,}",
            f"{check.largest_z:.2f}",
            percent(check.detectable_error),
            "agrees" if check.passed else "DISAGREES",
        ]
        for name, check in validation.checks.items()
    ]
    caption = (
        f"z is the error in standard errors, over {validation.episodes:,} episodes. With this many comparisons, "
        f"correct moments give a z above {validation.threshold:.2f} on about one seed in a thousand. A relative error "
        "smaller than the detectable error could have gone unnoticed."
    )
    header = ["quantity", "comparisons", "largest |z|", "detectable error", "verdict"]
    return Table("Monte Carlo against the exact moments", header, rows, caption)


def validate_report(problem: Problem, validation: Validation) -> Report:
    """The result of `validate_moments`."""
    conclusion = (
        f"{validation.episodes:,} simulated episodes {'agree' if validation.passed else 'DISAGREE'} with the exact "
        f"moments: the largest of {validation.comparisons:,} errors is {validation.largest_z:.2f} standard "
        f"errors, against a limit of {validation.threshold:.2f}. The run can detect an error of "
        f"{percent(validation.detectable_error)} in any entry."
    )
    data, tables = {"problem": summary(problem), **vars(validation)}, [validation_table(validation)]
    pictures = partial(problem_pictures, problem, validation, table=0)
    return Report(f"Validation: {heading(problem)}", conclusion, data, tables, pictures, passed=validation.passed)


def problem_pictures(problem: Problem, validation: Validation | None, table: int) -> Iterator[Picture]:
    """Simulated bands over the exact moments and, where there is a steady state, the turnpike and the gap."""
    shown, remark = problem, ""
    if problem.horizon > LONGEST:
        with suppress(InputError):  # Data for each stage fix the horizon.
            shown, remark = problem.replace(horizon=LONGEST), f" Drawn for a horizon of {LONGEST:,}."
    if has_limits(problem):
        remark += " The limits on the controls are left out."
    # Where these cannot be computed, the report's notes or its table of assumptions say why.
    with suppress(InputError):
        result = validation or validate_moments(shown, 10_000)
        caption = f"The state's exact mean and spread, and those of {result.episodes:,} simulated episodes."
        caption += "" if validation else remark
        yield Picture(plots.plot_validation(problem, result), caption, table=table)
    with suppress(InputError):
        caption = "Except near the start and the end, the optimal closed loop stays at its steady state, the turnpike."
        yield Picture(plots.plot_turnpike(shown), caption + remark, table=table)
        caption = "The hybrid policy plays the stationary gain, then the optimal ones for the last q stages."
        yield Picture(plots.plot_hybrid_gaps(shown), caption + remark, table=table)
        caption = "Bounds on the Wasserstein distance between the state's distribution and its stationary one."
        yield Picture(plots.plot_state_w2(shown), caption + remark, table=table)
