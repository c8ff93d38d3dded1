"""The report of `wdrl validate`."""

from wdrl_gym import Problem
from wdrl_gym.analysis import Validation

from .formatting import heading, percent, summary
from .pictures import problem_pictures
from .report import Report, Table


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
        f"a right theory passes {validation.threshold:.2f} on about one seed in a thousand. An error below the "
        "detectable one, as a share of an entry's size, could have gone unnoticed."
    )
    return Table(
        "Monte Carlo against the exact moments",
        ["quantity", "comparisons", "largest |z|", "detectable error", "verdict"],
        rows,
        caption,
    )


def validate_report(problem: Problem, validation: Validation) -> Report:
    """The result of `validate_moments`."""
    conclusion = (
        f"{validation.episodes:,} simulated episodes {'agree' if validation.passed else 'DISAGREE'} with the exact "
        f"moments: the largest of {validation.comparisons:,} errors is {validation.largest_z:.2f} standard "
        f"errors, against a limit of {validation.threshold:.2f}. The run can detect an error of "
        f"{percent(validation.detectable_error)} in any entry."
    )
    return Report(
        f"Validation: {heading(problem)}",
        conclusion,
        {"problem": summary(problem), **vars(validation)},
        [validation_table(validation)],
        lambda: problem_pictures(problem, validation),
        passed=validation.passed,
    )
