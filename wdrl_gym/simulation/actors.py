"""One way to call whatever a user offers as an agent, the solver's own policies included."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..problem import Problem, sensors_of, undelayed
from ..solver import Policy
from .feedback_agent import FeedbackAgent
from .foreign_models import Actor, model_actor
from .observations import with_clock


def actor_for(agent: Any, problem: Problem, attacks: bool = False) -> Actor:
    """From a policy, anything with `predict`, a torch module, or a function of one observation or a batch."""
    if isinstance(agent, Policy):
        agent = FeedbackAgent(problem, agent)
    designed_for = getattr(agent, "problem", None)
    if isinstance(designed_for, Problem):
        require_same_shape(designed_for, problem, attacks)
    if is_view_model(agent):
        raise InputError(
            "This model's float32 observations and unit action space show that it comes from a training environment, "
            "so it would misread the plant's units. Name that environment's -Train id, or map the model back with "
            "TrainingView(ID or problem).agent(model)."
        )
    size = problem.n_disturbances if attacks else problem.n_controls
    return model_actor(agent, _first_observation(problem, attacks), (size,))


def _first_observation(problem: Problem, attacks: bool) -> Array:
    problem = undelayed(problem)
    x = problem.initial_mean
    seen = y = sensors_of(problem)[0] @ x
    if attacks and problem.C is not None:
        seen = np.concatenate([x, y, x])
    further = problem.n_controls + problem.n_disturbances if attacks else 0
    return np.append(with_clock(problem, seen[None], np.zeros(1)), np.zeros(further))


def is_view_model(agent: Any) -> bool:
    """Whether the agent has the spaces of a training environment, as a model of stable-baselines3 would."""
    observations, actions = getattr(agent, "observation_space", None), getattr(agent, "action_space", None)
    reach = set(np.ravel(getattr(actions, "high", 0)).tolist())
    return getattr(observations, "dtype", None) == np.float32 and reach in ({1.0}, {6.0})


def require_same_shape(designed_for: Problem, problem: Problem, attacks: bool = False) -> None:
    """Refuse an agent on a problem whose observations or actions it would misread."""

    def shape(p: Problem) -> str:
        seen = f"{p.n_outputs} {'states' if designed_for.C is None and problem.C is None else 'measurements'}"
        period = f", period {p.period}" if p.period else ""
        return f"{seen}, {p.n_controls} controls{period} and horizon {p.horizon}"

    theirs, ours = shape(designed_for), shape(problem)
    if theirs != ours:
        raise InputError(
            f"The agent is for {designed_for.name}, with {theirs}, but {problem.name} has {ours}. "
            "Use an agent that was made for this problem."
        )
    if (designed_for._robot is None) != (problem._robot is None) and not attacks:
        raise InputError(
            "One of the agent and the problem is for a robot's torques, and the other for a linear plant's controls. "
            "env.unwrapped.problem is a robot's linear game: for torques, make the agent from the environment itself."
        )
