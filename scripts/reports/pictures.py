"""The pictures that the reports of solve, compare and validate share."""

from collections.abc import Iterator
from contextlib import suppress

from wdrl_gym import InputError, Problem, validate_moments
from wdrl_gym.analysis import Validation
from wdrl_gym.problem import has_limits

from .report import Picture

LONGEST = 1000


def problem_pictures(problem: Problem, validation: Validation | None = None) -> Iterator[Picture]:
    """Simulated bands over the exact moments and, where there is a steady state, the turnpike and the gap."""
    from wdrl_gym import plots

    shown, remark = problem, ""
    if problem.horizon > LONGEST:
        with suppress(InputError):  # Data for each stage fix the horizon.
            shown, remark = problem.replace(horizon=LONGEST), f" Drawn for a horizon of {LONGEST:,}."
    if has_limits(problem):
        remark += " The limits on the controls are left out."
    # Where these cannot be computed, the report's notes or its table of assumptions say why.
    with suppress(InputError):
        result = validation or validate_moments(shown, 10_000)
        caption = f"The exact moments, and those of {result.episodes:,} episodes.{'' if validation else remark}"
        yield Picture(plots.plot_validation(problem, result), caption)
    with suppress(InputError):
        caption = "Between two boundary layers the optimal loop stays on the turnpike."
        yield Picture(plots.plot_turnpike(shown), caption + remark)
        caption = "The hybrid policy plays the stationary gain, then the optimal ones for the last q stages."
        yield Picture(plots.plot_hybrid_gaps(shown), caption + remark)
        caption = "The state's true law, Gaussian or not, lies between these distances from its stationary law."
        yield Picture(plots.plot_state_w2(shown), caption + remark)
