"""From a recipe to its learner, against the adversary of its regime."""

import logging

from wdrl_gym import InputError, Problem, TrainingView
from wdrl_gym.envs import View, WDRLQVectorEnv
from wdrl_gym.simulation import Adversary, UnitMap

from .learner import Learner
from .linear.evolution import EvolutionStrategy
from .linear.least_squares import LeastSquaresLearner
from .rarl import RARL, FrozenSide
from .recipe import Recipe, adversary_of, is_deep, is_from_1_0, regime_of


def build_learner(problem: Problem, recipe: Recipe, seed: int) -> Learner:
    """The learner, before its first step."""
    if regime_of(recipe) != "rarl":
        return _controller(problem, recipe, seed, adversary_of(recipe))
    if "history" in recipe:
        raise InputError("A learner with a history cannot be trained in turns. Choose another regime, or ppo.")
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
    if not _is_least_squares(recipe):
        return _on_view(_view(problem, recipe, adversary), recipe, seed)
    env = WDRLQVectorEnv(recipe["num_envs"], problem, adversary=adversary, autoreset_mode="Disabled")
    return LeastSquaresLearner(env, UnitMap(problem).scaling, recipe)


def _on_view(view: View, recipe: Recipe, seed: int) -> Learner:
    if _is_least_squares(recipe):
        return LeastSquaresLearner(view.vector_env(recipe["num_envs"], "Disabled"), view.scaling, recipe)
    if not is_deep(recipe):
        return EvolutionStrategy(view, recipe)
    from .deep.algorithms import DeepLearner
    from .legacy.deep_1_0 import DeepLearner10

    return (DeepLearner10 if is_from_1_0(recipe) else DeepLearner)(view, recipe, seed)
