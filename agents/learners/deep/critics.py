"""The critics of stable-baselines3, as functions in the units of their environment."""

import math
from typing import Any

import gymnasium
import torch
from stable_baselines3.common.policies import ContinuousCritic

from wdrl_gym import InputError
from wdrl_gym.arrays import Array

from ...scoring.critics import Critic


def library_critic(part: Any, model: Any) -> Critic:
    """From a model, its policy or its critic. Of twin critics, the smaller estimate counts, as in their targets."""
    policy = getattr(part, "policy", part)
    network = getattr(policy, "critic", policy)
    normalizer: Any = getattr(model, "get_vec_normalize_env", lambda: None)()
    env = getattr(model, "env", None)
    was_normalized = getattr(model, "_last_original_obs", None) is not None and not hasattr(model, "buffer_size")
    kinds = (gymnasium.RewardWrapper, gymnasium.wrappers.NormalizeReward)
    if (was_normalized and normalizer is None) or (env and any(env.env_is_wrapped(kind)[0] for kind in kinds)):
        raise InputError(
            "The critic may have learnt rescaled rewards. Attach the model to its VecNormalize, or pass a function as "
            "the critic, in the environment's own rewards."
        )
    is_reward_scaled = normalizer is not None and normalizer.norm_reward
    reward_unit = math.sqrt(normalizer.ret_rms.var + normalizer.epsilon) if is_reward_scaled else 1.0

    def tensor(array: Array) -> torch.Tensor:
        return torch.as_tensor(array, dtype=torch.float32, device=network.device)

    def shown(observations: Array) -> torch.Tensor:
        return tensor(normalizer.normalize_obs(observations) if normalizer else observations)

    def in_rewards(values: torch.Tensor) -> Any:
        return reward_unit * values.cpu().double().numpy().ravel()

    @torch.no_grad()
    def state_value(observations: Array) -> Any:
        return in_rewards(network.predict_values(shown(observations)))

    @torch.no_grad()
    def action_value(observations: Array, actions: Array) -> Any:
        low, high = network.action_space.low, network.action_space.high
        twins = network(shown(observations), tensor(2 * (actions - low) / (high - low) - 1))
        return in_rewards(torch.stack(twins).amin(dim=0))

    @torch.no_grad()
    def entropy_bonus(observations: Array) -> Any:
        weight = model.ent_coef_tensor if model.log_ent_coef is None else model.log_ent_coef.exp()
        return in_rewards(-weight * model.actor.action_log_prob(shown(observations))[1])

    if isinstance(network, ContinuousCritic):
        return Critic(action_value, True, entropy_bonus if hasattr(model, "log_ent_coef") else None)
    if not hasattr(network, "predict_values"):
        raise InputError(f"{type(part).__name__} is no critic. Give the model itself, or a function of your own.")
    return Critic(state_value, False)
