"""From a recipe to its learner, against the adversary of its regime."""

import logging

from wdrl_gym import InputError, Problem, TrainingView
from wdrl_gym.envs import View, WDRLQVectorEnv
from wdrl_gym.errors import require_extra
from wdrl_gym.simulation import Adversary, Scaling, UnitMap

from .learner import Learner, Uncertainty, uncertainty_of
from .linear.evolution import EvolutionStrategy
from .linear.least_squares import LeastSquaresLearner
from .rarl import RARL, FrozenSide
from .recipe import Recipe, adversary_of, is_deep, is_from_1_0, regime_of


def build_learner(problem: Problem, recipe: Recipe, seed: int) -> Learner:
    """The learner, before its first step."""
    if regime_of(recipe) != "rarl":
        return _controller(problem, recipe, seed, adversary_of(recipe))
    if "history" in recipe or recipe["algorithm"] == "dynamics":
        raise InputError("This learner cannot be trained in turns. Choose another regime, or ppo.")
    half = recipe | {"steps": max(recipe["steps"] // 2, 1)}
    controller, attacker = FrozenSide(), FrozenSide()
    attack_view = _view(problem, recipe, "worst-case").attack(controller)
    return RARL(
        _controller(problem, half, seed, attacker),
        _on_view(attack_view, half, (seed + 1) % 2**32),
        (controller, attacker),
        attack_view,
        recipe,
    )


def _is_least_squares(recipe: Recipe) -> bool:
    return recipe["algorithm"] in ("model", "lspi")


def _view(problem: Problem, recipe: Recipe, adversary: Adversary) -> TrainingView:
    if is_from_1_0(recipe):
        logging.getLogger("wdrl_gym").info(
            "This is a recipe of release 1.0. Its training environment charges the optimal cost-to-go."
        )
        return TrainingView(problem, shaping=recipe["shaping"], surcharge=recipe["surcharge"])
    if recipe["algorithm"] == "affine":
        return TrainingView(problem, shaping=recipe["shaping"], leaving="restart", adversary=adversary)
    return TrainingView(problem, shaping=0, leaving="truncate", adversary=adversary)


def _controller(problem: Problem, recipe: Recipe, seed: int, adversary: Adversary) -> Learner:
    if recipe["algorithm"] == "dynamics":
        require_extra("stable_baselines3", "rl")
        from .deep.dynamics import DynamicsLearner

        view = _view(problem, recipe, adversary)
        return DynamicsLearner(view, recipe, seed, _told(problem, view.scaling, recipe))
    if not _is_least_squares(recipe):
        return _on_view(_view(problem, recipe, adversary), recipe, seed)
    env = WDRLQVectorEnv(recipe["num_envs"], problem, adversary=adversary, autoreset_mode="Disabled")
    unscaled = UnitMap(problem).scaling
    return LeastSquaresLearner(env, unscaled, recipe, _told(problem, unscaled, recipe))


def _told(problem: Problem, scaling: Scaling, recipe: Recipe) -> Uncertainty | None:
    if not recipe.get("solves_game"):
        return None
    if regime_of(recipe) != "nominal" or problem.period:
        raise InputError("This learner solves the game on a plant with no period, which it fits in the nominal regime.")
    return uncertainty_of(problem, scaling)


def _on_view(view: View, recipe: Recipe, seed: int) -> Learner:
    if _is_least_squares(recipe):
        return LeastSquaresLearner(view.vector_env(recipe["num_envs"], "Disabled"), view.scaling, recipe)
    if not is_deep(recipe):
        return EvolutionStrategy(view, recipe)
    from .deep.algorithms import DeepLearner
    from .legacy.deep_1_0 import DeepLearner10

    return (DeepLearner10 if is_from_1_0(recipe) else DeepLearner)(view, recipe, seed)
