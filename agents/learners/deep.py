"""PPO, SAC and TD3 through stable-baselines3."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from wdrl_gym import InputError, TrainingView
from wdrl_gym.arrays import Array
from wdrl_gym.errors import unknown

from .network import Network
from .recipe import Recipe
from .vec_env import make_vec_env  # It comes before torch, to name the extra if that is missing.

# isort: split
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from .critics import QUADRATIC, separate_critic_rate
from .short_episodes import ShortEpisodes

ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
BUFFERS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
# A recipe's other keys go to the algorithm under their own names.
OWN_KEYS = {
    *("algorithm", "steps", "shaping", "surcharge", "num_envs", "episode_length", "myopic_share"),
    *("layers", "activation", "quadratic_critic", "learning_rate", "decay_power"),
    *("log_std_init", "log_std_end", "critic_learning_rate", "noise"),
}
_GENERATORS = threading.Lock()


@contextmanager
def _alone() -> Iterator[None]:
    """One torch thread, and sole use of the global generators, which a cluster's worker threads would share."""
    with _GENERATORS:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


class DeepLearner:
    """`recipes.toml` explains the settings."""

    def __init__(self, view: TrainingView, recipe: Recipe, seed: int) -> None:
        if recipe["activation"] not in ACTIVATIONS:
            raise unknown("activation", recipe["activation"], ACTIVATIONS)
        self._recipe, self._algorithm, self._activation = recipe, recipe["algorithm"], recipe["activation"]
        self._model: Any = None
        self.steps = 0
        length = recipe["episode_length"] if recipe["episode_length"] < view.problem.horizon else 0
        self._env = ShortEpisodes(make_vec_env(view, recipe["num_envs"]), length)
        settings = {key: value for key, value in recipe.items() if key not in OWN_KEYS}
        settings["learning_rate"] = lambda _: recipe["learning_rate"] * self._remaining() ** recipe["decay_power"]
        network = {"net_arch": recipe["layers"], "activation_fn": ACTIVATIONS[self._activation]}
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-5 if self._algorithm == "ppo" else 1e-8}
        if self._algorithm == "ppo":
            network["log_std_init"] = recipe["log_std_init"]
        elif self._algorithm == "td3":
            size = view.problem.n_controls
            settings["action_noise"] = NormalActionNoise(np.zeros(size), np.full(size, recipe["noise"]))
        policy = QUADRATIC[self._algorithm] if recipe["quadratic_critic"] else "MlpPolicy"
        try:
            with _alone():
                self._model = getattr(sb3, self._algorithm.upper())(
                    policy, self._env, policy_kwargs=network, seed=seed, device="cpu", **settings
                )
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"stable-baselines3 refuses the recipe: {error}. Correct that setting.") from error
        self._model.set_logger(Logger(None, []))
        if self._algorithm == "ppo":
            separate_critic_rate(self._model.policy, lambda: recipe["critic_learning_rate"] * self._remaining())

    def _remaining(self) -> float:
        """The share of the whole run that is left. The library's own restarts with each segment."""
        played = self._model.num_timesteps if self._model else 0
        return float(max(1 - played / self._recipe["steps"], 0.005))

    def learn(self, until: int, seed: int) -> None:
        model, recipe = self._model, self._recipe
        # While the policy is unstable each further stage multiplies the cost, and looking ahead teaches it to
        # leave the box at once. So it may first learn one stage at a time, and then look gradually further.
        myopic = recipe["myopic_share"] * recipe["steps"]
        model.gamma = recipe["gamma"] * (float(np.clip(until / myopic - 1, 0, 1)) if myopic else 1)
        self._env.compress = until <= myopic
        if self._algorithm == "ppo":
            model.rollout_buffer.gamma = model.gamma
            if until <= myopic:
                narrowing = recipe["log_std_init"], recipe["log_std_end"]
                model.policy.log_std.data.fill_(float(np.interp(until, (0, myopic), narrowing)))
        with _alone():
            model.set_env(self._env, force_reset=True)
            model.set_random_seed(seed)
            try:
                model.learn(until - self.steps, reset_num_timesteps=False, log_interval=None)
            except ValueError as error:  # torch, or the environment, has met a policy that is not finite.
                raise InputError(
                    f"Training broke down at step {model.num_timesteps:,}: {str(error).splitlines()[0]:.120} "
                    "Lower the learning rate, or raise the penalty."
                ) from error
        self.steps = model.num_timesteps

    def network(self) -> Network:
        policy = self._model.policy
        if self._algorithm == "ppo":
            modules, last = [*policy.mlp_extractor.policy_net, policy.action_net], "clip"
        elif self._algorithm == "sac":
            modules, last = [*policy.actor.latent_pi, policy.actor.mu], "tanh"
        else:
            modules, last = list(policy.actor.mu), "tanh"
        linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
        layers = [torch.column_stack([each.weight, each.bias]).detach().double().numpy() for each in linear]
        if self._env.length:
            layers[0][:, -2] = 0  # It never saw the time.
        return Network(tuple(layers), (self._activation,) * (len(linear) - 1) + (last,))

    def _optimizers(self) -> list[torch.optim.Optimizer]:
        model = self._model
        if self._algorithm == "ppo":
            return [model.policy.optimizer]
        entropy = getattr(model, "ent_coef_optimizer", None)
        return [model.actor.optimizer, model.critic.optimizer, *([entropy] if entropy else [])]

    def _live_arrays(self) -> dict[str, Any]:
        """The weights and the replay buffer, as arrays that share their memory."""
        model = self._model
        arrays = {f"policy.{name}": tensor.numpy() for name, tensor in model.policy.state_dict().items()}
        if getattr(model, "log_ent_coef", None) is not None:
            arrays["entropy"] = model.log_ent_coef.detach().numpy()
        if self._algorithm != "ppo":
            arrays |= {f"buffer.{name}": getattr(model.replay_buffer, name) for name in BUFFERS}
        return arrays

    def state(self) -> dict[str, Array]:
        state = self._live_arrays() | {"updates": np.array(self._model._n_updates)}
        for i, optimizer in enumerate(self._optimizers()):
            for j, moments in optimizer.state_dict()["state"].items():
                state |= {f"optimizer.{i}.{j}.{name}": tensor.numpy() for name, tensor in moments.items()}
        return state

    def restore(self, state: dict[str, Array], steps: int) -> None:
        model = self._model
        for name, array in self._live_arrays().items():
            array[...] = state[name]
        for i, optimizer in enumerate(self._optimizers()):
            saved = optimizer.state_dict()
            for key in (key for key in state if key.startswith(f"optimizer.{i}.")):
                *_, j, name = key.split(".")
                saved["state"].setdefault(int(j), {})[name] = torch.tensor(state[key])
            optimizer.load_state_dict(saved)
        model.num_timesteps = self.steps = steps
        model._n_updates = int(state["updates"])
        if self._algorithm != "ppo":
            buffer = model.replay_buffer
            laps, buffer.pos = divmod(steps // model.n_envs, buffer.buffer_size)
            buffer.full = laps > 0
