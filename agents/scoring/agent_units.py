"""Which units an agent speaks. The problem's name decides, unless the agent itself knows better."""

import warnings
from fractions import Fraction
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from wdrl_gym import InputError, Problem, TrainingView, WDRLWarning, load_problem
from wdrl_gym.envs import ScaledAgent, observation_space
from wdrl_gym.loading import ProblemLike
from wdrl_gym.registration import is_training_id
from wdrl_gym.simulation import WRAP, FeedbackAgent, is_view_model, require_same_shape
from wdrl_gym.solver import Policy

from ..learners.trained import TrainedAgent

Named = ProblemLike | TrainingView

PASSIVE_WRAPPERS = ("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Monitor")
SHORT_HORIZON = 500  # up to which a time can be recognised without knowing the horizon


def problem_of(named: Named) -> Problem:
    """The problem that is scored. An environment stands only for its problem and its units."""
    if isinstance(named, gymnasium.Env | gymnasium.vector.VectorEnv):
        _require_plain(named)
    return named.problem if isinstance(named, TrainingView) else load_problem(named)


def _require_plain(env: Any) -> None:
    if getattr(env.unwrapped, "adversary", "worst-case") != "worst-case":
        raise InputError(
            "The environment has another adversary, which would be ignored. Pass its id or problem instead: evaluate "
            "takes adversary=, and TrainingView(..., adversary=) serves the others."
        )
    while env is not env.unwrapped:
        if type(env).__name__ not in PASSIVE_WRAPPERS:
            raise InputError(f"The environment's {type(env).__name__} would be ignored. Pass env.unwrapped. {WRAP}")
        env = env.env


def view_named(named: Named) -> TrainingView | None:
    """The training environment that a name stands for, or None for the original one."""
    if isinstance(named, TrainingView):
        return named
    if isinstance(named, gymnasium.Env | gymnasium.vector.VectorEnv):
        return getattr(named.unwrapped, "view", None)
    return TrainingView(named) if is_training_id(named) else None


def is_ours(agent: Any) -> bool:
    """Whether the agent was made by this package. Those all act in the original environment."""
    return isinstance(agent, Policy | FeedbackAgent | ScaledAgent | TrainedAgent)


def view_spoken(agent: Any, named: Named) -> TrainingView | None:
    """The training environment in whose units the agent acts, or None for the original one."""
    if is_ours(agent):
        return None
    env = _attached_env(agent)
    if env is None or not env.has_attr("problem"):  # A task's environments do not show theirs.
        return view_named(named)
    view = env.get_attr("view")[0] if env.has_attr("view") else None
    if not isinstance(view, TrainingView):
        return None
    require_same_shape(view.problem, problem_of(named))
    return view


def in_plant_units(agent: Any, named: Named) -> Any:
    """The agent for the original environment, unless it shows that it needs wrappers or statistics which it lacks."""
    if is_ours(agent):
        return agent
    view, problem = view_spoken(agent, named), problem_of(named)
    if _has_spaces(agent):
        _require_unwrapped(agent, observation_space(problem))
        _require_statistics(agent, problem.horizon)
        if not is_view_model(agent):  # It was trained on the original environment, whatever name it is scored by.
            view = None
    return view.agent(agent) if view else agent


def require_spaces(agent: Any, observations: Any, actions: Any) -> None:
    """Refuse a model that was trained on other spaces than those of the wrapped environment."""
    if not (_has_spaces(agent) and isinstance(observations, Box)):
        return
    # stable-baselines3 records an image with its channels first. Action bounds may be those of another problem.
    has_other_units = agent.action_space != actions and (_is_rescaled(actions) or _is_rescaled(agent.action_space))
    if sorted(agent.observation_space.shape) != sorted(observations.shape) or has_other_units:
        raise InputError(
            f"The model takes observations of shape {agent.observation_space.shape} and acts in {agent.action_space}, "
            f"but the wrapped environment has {observations.shape} and {actions}. Give the id that it was trained on, "
            "and the same wrappers."
        )


def _has_spaces(agent: Any) -> bool:
    return all(isinstance(getattr(agent, key, None), Box) for key in ("observation_space", "action_space"))


def _is_rescaled(actions: Any) -> bool:
    return set(np.ravel([-actions.low, actions.high]).tolist()) in ({1.0}, {6.0}, {np.inf})


def _attached_env(agent: Any) -> Any:
    """That of a model of stable-baselines3."""
    return agent.get_env() if hasattr(agent, "get_env") else None


def _require_unwrapped(agent: Any, expected: Box) -> None:
    seen, env = agent.observation_space, _attached_env(agent)
    if not (np.array_equal(seen.low, expected.low) and np.array_equal(seen.high, expected.high)):
        raise InputError(
            f"The model was trained on the observations {seen!s:.100}, but this problem's are {expected.shape[0]} "
            f"numbers, ending in a time from 0 to 1. {WRAP} For VecFrameStack, those are FrameStackObservation with "
            'padding_type="zero", then FlattenObservation.'
        )
    kinds = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
    is_wrapped = env is not None and any(env.env_is_wrapped(kind)[0] for kind in kinds)
    if is_wrapped or (_is_rescaled(agent.action_space) and not is_view_model(agent)):
        message = f"The model seems to have been trained behind wrappers, but is scored without them. {WRAP}"
        warnings.warn(message, WDRLWarning, stacklevel=4)


def _require_statistics(agent: Any, horizon: int) -> None:
    is_missing = hasattr(agent, "get_vec_normalize_env") and agent.get_vec_normalize_env() is None
    if is_missing and was_normalized(vars(agent), horizon):
        raise InputError(
            "The model was trained behind VecNormalize, and does not have its statistics. Load it with "
            "env=VecNormalize.load(FILE, envs), or use load_agent(..., normalize=FILE). If only its rewards were "
            "normalised, pass wrap=lambda env: env."
        )


def was_normalized(attributes: dict[str, Any], horizon: int | None) -> bool:
    """Whether a model of stable-baselines3 saw normalised observations. Its last ones then do not end in a time."""
    last, original = attributes.get("_last_obs"), attributes.get("_last_original_obs")
    if not isinstance(original, np.ndarray):
        return False
    if last is None:  # Loading with an environment drops it. An on-policy model has an original only if normalised.
        return "buffer_size" not in attributes

    def is_time(value: float) -> bool:
        nearest = [Fraction(value).limit_denominator(SHORT_HORIZON)]
        nearest += [Fraction(round(value * horizon), horizon)] if horizon else []
        return 0 <= value <= 1 and any(abs(each - value) < 1e-7 for each in nearest)

    return not all(map(is_time, last[..., -1].ravel().tolist()))
