"""Recipes: a learner's settings, kept as data in `recipes.toml`."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from wdrl_gym import InputError, Randomized
from wdrl_gym.errors import unknown
from wdrl_gym.problem import checks
from wdrl_gym.simulation import Adversary

Recipe = dict[str, Any]

FIXED_KEYS = ("algorithm", "regime")  # of a recipe; the others are its settings

# Whom a learner trains against, and the settings that each choice adds to its recipe.
REGIMES: dict[str, Recipe] = {
    "worst-case": {},
    "nominal": {},
    "randomized": {"random_shift": 1.0, "random_scale": 2.0, "random_plant": 0.0},
    "rarl": {"rounds": 100},
}
_MAY_BE_ZERO = ("episode_length", "learning_starts")


def recipes() -> dict[str, Recipe]:
    """The built-in recipes by name. One with a `base` changes only some of that recipe's settings."""
    return _read("recipes.toml")


def _read(file: str) -> dict[str, Recipe]:
    resolved: dict[str, Recipe] = {}
    for name, recipe in tomllib.loads(files(__package__).joinpath(file).read_text()).items():
        resolved[name] = resolved.get(recipe.pop("base", None), {}) | recipe
    return resolved


def is_from_1_0(recipe: Recipe) -> bool:
    """Whether the recipe is one of release 1.0, all of which have a surcharge."""
    return "surcharge" in recipe


def recipe_for(learner: str, changes: Mapping[str, Any] | None = None, regime: str = "worst-case") -> Recipe:
    """The learner's recipe, with some settings changed. A setting that only release 1.0 had selects its recipe."""
    known = recipes()
    if learner not in known:
        raise unknown("learner", learner, known)
    recipe, changes = known[learner], changes or {}
    released = _read("legacy/recipes-1.0.toml").get(learner, {})
    if any(key in released and key not in recipe for key in changes):
        recipe = released
    recipe |= regime_settings(regime)
    if "regime" in recipe and is_from_1_0(recipe):
        raise InputError(f"These settings select a recipe of release 1.0, which has no {regime} regime.")
    for key, value in changes.items():
        if key not in recipe or key in FIXED_KEYS:
            raise unknown(f"setting of {learner}", key, (key for key in recipe if key not in FIXED_KEYS))
        default = recipe[key]
        if type(default) is int:
            value = checks.whole(key, value, least=0 if key in _MAY_BE_ZERO else 1)
        elif type(default) is float and type(value) in (int, float):
            checks.nonnegative(key, abs(value) if default < 0 else value)
            value = float(value)
        elif not isinstance(value, type(default)):
            raise InputError(f"{key} must be of the same kind as its default {default!r}, got {value!r}.")
        recipe[key] = value
    return recipe


def is_deep(recipe: Recipe) -> bool:
    """Whether the recipe needs stable-baselines3."""
    return recipe["algorithm"] in ("ppo", "sac", "td3", "dynamics")


def regime_settings(regime: str) -> Recipe:
    """What the regime adds to a recipe."""
    if regime not in REGIMES:
        raise unknown("regime", regime, REGIMES)
    return {} if regime == "worst-case" else {"regime": regime, **REGIMES[regime]}


def regime_of(recipe: Recipe) -> str:
    """A recipe names its regime unless that is the exact adversary."""
    return str(recipe.get("regime", "worst-case"))


def label_of(learner: str, recipe: Recipe) -> str:
    """The learner's name in a table."""
    return f"{learner} ({recipe['regime']})" if "regime" in recipe else learner


def adversary_of(recipe: Recipe) -> Adversary:
    """The fixed adversary of the recipe's regime."""
    if regime_of(recipe) == "randomized":
        return Randomized(recipe["random_shift"], recipe["random_scale"], recipe["random_plant"])
    return regime_of(recipe)
