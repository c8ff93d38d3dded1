"""A robot's game. In terms of the accelerations u that the torques cause, each joint is a double integrator:

    x = (q - goal, v),     A = [[I, dt I], [0, I]],     B = Xi = [[dt^2 I], [dt I]]

The cost weighs u, and the disturbance is an acceleration. So the linear game's value, adversary and regret are exact.
"""

import math
import warnings
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..errors import InputError, WDRLWarning
from ..io import read_problem
from ..problem import Problem, checks, from_dict, ring
from ..solver import critical_penalty, steady_state
from .dynamics import Robot
from .model_files import read_robot

MODELS = Path(__file__).with_name("models")
TIMESTEP, DURATION = 0.05, 3.0  # seconds
# The same for each joint. The released ids depend on these numbers.
SPEED_WEIGHT, ACCELERATION_WEIGHT = 0.05, 0.01  # beside 1 on the angle
PUSH, NOISE = 2.0, 5.0  # the samples' mean and deviation
PENALTY_MULTIPLE = 2.7  # of the stationary critical penalty
FIRST_DEVIATIONS = {"pendulum": 1.0, "two-link-arm": 0.8, "six-joint-arm": 0.6}  # of the angles, at rest
CHANGEABLE = (
    *("Q", "R", "S", "Qf", "penalty", "horizon", "samples", "initial_mean", "initial_cov"),
    *("name", "state_names", "control_names", "disturbance_names"),
)


class RobotProblem(Problem):
    """The linear game of a robot, whose environments and agents speak in torques."""

    _robot: Robot

    @classmethod
    def of(cls, linear: Problem, robot: Robot) -> "RobotProblem":
        problem = cls.__new__(cls)
        vars(problem).update(vars(linear), _robot=robot)
        return problem

    def replace(self, **changes: Any) -> Problem:
        _require_changeable(self, changes)
        return self.of(super().replace(**changes), self._robot)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of, (linear_problem(self), self._robot)


def changed(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """`replace` for changes that may name files."""
    _require_changeable(problem, changes)
    return RobotProblem.of(read_problem(problem, changes), problem._robot)


def _require_changeable(problem: Problem, changes: Mapping[str, Any]) -> None:
    for key in (key for key, value in changes.items() if value is not None and key not in CHANGEABLE):
        raise InputError(
            f"{key} cannot be changed for the robot {problem.name}: its optimum is exact only with its own dynamics, "
            f"free torques and the whole state measured. You can change {', '.join(CHANGEABLE[:9])}."
        )


def linear_problem(problem: Problem) -> Problem:
    """Without any robot, so that its actions are the game's controls."""
    return Problem.replace(problem) if problem._robot else problem


def problem_record(problem: Problem) -> dict[str, Any]:
    """All that rebuilds a problem, with its robot. The shapes for pictures stay in the model's file."""
    robot = problem._robot
    return problem.to_dict() | ({"robot": {"mjcf": robot.mjcf, "goal": robot.goal}} if robot else {})


def recorded_problem(record: Mapping[str, Any]) -> Problem:
    """The inverse of `problem_record`."""
    linear = from_dict({key: value for key, value in record.items() if key != "robot"})
    if "robot" not in record:
        return linear
    return RobotProblem.of(linear, Robot(record["robot"]["mjcf"], tuple(record["robot"]["goal"])))


def robot_problem(
    path: Path, timestep: float = TIMESTEP, goal: Any = None, first_deviation: float = 0.6
) -> RobotProblem:
    """The game of holding this model at its goal."""
    if not 1e-5 <= (dt := checks.nonnegative("timestep", timestep)) <= 1:
        raise InputError(f"timestep must be from 1e-5 to 1 second, got {timestep!r}.")
    robot, joints, set_aside = read_robot(path, dt, goal)
    if set_aside:
        warnings.warn(
            f"{path.name} is played with its bodies, Euler's step, and an unlimited motor at each joint. Set aside: "
            f"{', '.join(set_aside)}.",
            WDRLWarning,
            stacklevel=1,  # One place, so that Python shows it once for each file.
        )
    each_joint = partial(np.kron, b=np.eye(len(joints)))
    game = {"A": [[1, dt], [0, 1]], "B": [[dt * dt], [dt]], "Xi": [[dt * dt], [dt]], "Q": np.diag([1, SPEED_WEIGHT])}
    one_joint = from_dict({**game, "R": ACCELERATION_WEIGHT, "penalty": math.inf, "horizon": 1, "samples": 0})
    penalty = float(f"{PENALTY_MULTIPLE * critical_penalty(one_joint, stationary=True):.3g}")
    # The steady cost-to-go as the terminal cost lets a policy that ignores the time come close to the optimum.
    terminal = np.round(steady_state(one_joint.replace(penalty=penalty)).P, 6)
    linear = Problem(
        **cast(dict[str, Any], {key: each_joint(value) for key, value in game.items()}),
        R=ACCELERATION_WEIGHT,
        Qf=each_joint(terminal),
        penalty=penalty,
        horizon=max(round(DURATION / dt), 1),
        samples=ring(np.full(len(joints), PUSH), NOISE**2 * np.eye(len(joints)), 12 + 2 * len(joints)),
        initial_cov=each_joint(np.diag([first_deviation**2, 0])),
        stage_duration=dt,
        name=path.stem,
        state_names=[*(f"{name}, from its goal" for name in joints), *(f"speed of {name}" for name in joints)],
        control_names=[f"acceleration of {name}" for name in joints],
        disturbance_names=[f"push on {name}" for name in joints],
    )
    return RobotProblem.of(linear, robot)


@cache
def built_in(name: str) -> RobotProblem:
    """One of the robots that have an id."""
    return robot_problem(MODELS / f"{name}.xml", first_deviation=FIRST_DEVIATIONS[name])
