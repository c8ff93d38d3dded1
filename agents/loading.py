"""Agents from their names, their files or the user's own modules."""

import importlib
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from wdrl_gym import InputError, Problem, TrainingView, load_controller, load_problem
from wdrl_gym.errors import unknown
from wdrl_gym.io import PathLike
from wdrl_gym.loading import ProblemLike
from wdrl_gym.problem import checks
from wdrl_gym.registration import is_training_id
from wdrl_gym.simulation import is_view_model, require_same_shape
from wdrl_gym.solver import mpc_settings

from .exact import EXACT_AGENTS, AffineAgent, HybridAgent, MPCAgent
from .learners.trained import TrainedAgent, read_agent


def load_agent(
    path: PathLike,
    problem: ProblemLike | None = None,
    *,
    allow_pickle: bool = False,
    normalize: PathLike | None = None,
    trained_on: ProblemLike | TrainingView | None = None,
) -> TrainedAgent | AffineAgent | Any:
    """A trained agent (.npz), an exported controller (.json, .mat), or a model of stable-baselines3 (.zip).

    With a `problem`, an agent that was made for another shape or horizon is refused.

    Args:
        allow_pickle: consent to load a .zip, which can run any code. Nothing else is ever unpickled.
        normalize: the file of that model's `VecNormalize` statistics.
        trained_on: the training id or the `TrainingView`. By default the `problem`, if it is such an id.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".zip":
        return _saved_model(Path(path), problem, allow_pickle, normalize, trained_on)
    if normalize is not None or trained_on is not None:
        raise InputError(f"normalize and trained_on describe a .zip model, and {path} is none. Leave them out.")
    if suffix != ".npz":
        controller = load_controller(path)
        lags = (controller.tuning or {}).get("memory")
        if lags and problem is not None and controller.problem.n_outputs > load_problem(problem).n_outputs:
            raise InputError(
                f"{path} was tuned with --measured, so it needs past disturbances as inputs, which this problem does "
                "not show. Load it with no problem, or tune it without --measured."
            )
        return AffineAgent(controller.problem if problem is None else problem, controller.policy)
    agent = read_agent(Path(path))[0]
    if problem is not None:
        require_same_shape(agent.problem, load_problem(problem))
    return agent


def _saved_model(
    path: Path,
    problem: ProblemLike | None,
    allow_pickle: bool,
    normalize: PathLike | None,
    trained_on: ProblemLike | TrainingView | None,
) -> Any:
    if not allow_pickle:
        raise InputError(
            f"{path} holds pickles, which can run any code when they load. If you trust it, give allow_pickle=True "
            "(--allow-pickle)."
        )
    from .learners.deep.pickled import SavedModel

    horizon = None if problem is None else load_problem(problem).horizon
    model = SavedModel(path, None if normalize is None else Path(normalize), horizon)
    if trained_on is None and is_view_model(model):
        if not is_training_id(problem):
            raise InputError(
                f"The spaces of {path} show that it comes from a training environment. Say which, with trained_on "
                "(--trained-on): its training id, or the problem of its TrainingView."
            )
        trained_on = problem
    if trained_on is None:
        return model
    view = trained_on if isinstance(trained_on, TrainingView) else TrainingView(trained_on)
    if problem is not None:
        require_same_shape(view.problem, load_problem(problem))
    return view.agent(model)


def agent_named(name: str, problem: Problem, given_as: str = "", **zip_options: Any) -> Any:
    """An exact agent's name, "hybrid:Q", "mpc:H", a file, or "module:object".

    `given_as` is the user's name for the problem, which may be a training id. `load_agent` explains the options.
    """
    if name in EXACT_AGENTS:
        return EXACT_AGENTS[name](problem)
    kind, _, suffix = name.partition(":")
    if kind == "hybrid":
        return HybridAgent(problem, checks.whole("Q of hybrid:Q", int(suffix) if suffix.isdecimal() else suffix, 0))
    if kind == "mpc":
        return MPCAgent(problem, *mpc_settings(name))
    if (Path(name) / "agent.npz").is_file():
        return load_agent(Path(name) / "agent.npz", problem)
    if Path(name).suffix.lower() == ".zip":
        return load_agent(name, given_as if is_training_id(given_as) else problem, **zip_options)
    if Path(name).suffix.lower() in (".npz", ".json", ".mat"):
        return load_agent(name, problem)
    if is_object_name(name):
        found = imported(name)
        if not isinstance(found, type):
            return found
        return found(problem) if inspect.signature(found).parameters else found()
    raise InputError(f"{unknown('agent', name, EXACT_AGENTS)} Or give hybrid:Q, mpc:H, a saved file or module:object.")


def is_object_name(name: str) -> bool:
    """Whether the name has that form."""
    return bool(re.fullmatch(r"\w[\w.]*:\w+", name))


def imported(name: str) -> Any:
    """The object, from the working folder or from an installed module."""
    module, _, attribute = name.partition(":")
    if not attribute:
        raise InputError(f"{name} names no object. Write module:name, as in my_learner:learn.")
    folder = str(Path.cwd())  # An installed command does not look there by itself.
    sys.path.insert(0, folder)
    try:
        return getattr(importlib.import_module(module.removesuffix(".py")), attribute)
    except (ImportError, AttributeError) as error:
        is_absent = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        remedy = "Run from the folder that holds it" if is_absent else "Check the name, and install what it imports"
        raise InputError(f"Cannot load {name}: {error}. {remedy}.") from error
    finally:
        sys.path.remove(folder)
