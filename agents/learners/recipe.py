"""Recipes: a learner's settings, kept as data in `recipes.toml`."""

import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from wdrl_gym import InputError
from wdrl_gym.errors import unknown
from wdrl_gym.problem import checks

Recipe = dict[str, Any]

_MAY_BE_ZERO = ("episode_length", "learning_starts")


def recipes() -> dict[str, Recipe]:
    """The built-in recipes by name. One with a `base` changes only some of that recipe's settings."""
    resolved: dict[str, Recipe] = {}
    for name, recipe in tomllib.loads(files(__package__).joinpath("recipes.toml").read_text()).items():
        resolved[name] = resolved.get(recipe.pop("base", None), {}) | recipe
    return resolved


def recipe_for(learner: str, changes: Mapping[str, Any] | None = None) -> Recipe:
    """The learner's recipe, with some settings changed."""
    known = recipes()
    if learner not in known:
        raise unknown("learner", learner, known)
    recipe = known[learner]
    for key, value in (changes or {}).items():
        if key not in recipe or key == "algorithm":
            raise unknown(f"setting of {learner}", key, (key for key in recipe if key != "algorithm"))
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
