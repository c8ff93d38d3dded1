"""PPO, SAC and TD3 through stable-baselines3."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from wdrl_gym import InputError
from wdrl_gym.arrays import Array
from wdrl_gym.envs import View
from wdrl_gym.errors import require_extra, unknown

from ..network import Network
from ..recipe import REGIMES, Recipe

require_extra("stable_baselines3", "rl")

# ruff: noqa: E402
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from .networks import QUADRATIC, regroup, set_rate, start_linear
from .shaped_env import ShapedEnv

ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
BUFFERS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
# A recipe's other keys go to the algorithm under their own names.
OWN_KEYS = {
    *(
        "algorithm",
        "steps",
        "shaping",
        "surcharge",
        "num_envs",
        "episode_length",
        "myopic_share",
        "fit_every",
        "caution",
        "history",
    ),
    *("regime", *(key for settings in REGIMES.values() for key in settings)),
    *("layers", "activation", "quadratic_critic", "learning_rate", "decay_power"),
    *("log_std_init", "log_std_end", "critic_learning_rate", "log_std_learning_rate", "noise"),
}
WARM_UP = 0.2  # the share of the run over which an off-policy actor reaches its learning rate
_GENERATORS = threading.Lock()


@contextmanager
def alone() -> Iterator[None]:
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

    def __init__(self, view: View, recipe: Recipe, seed: int) -> None:
        if recipe["activation"] not in ACTIVATIONS:
            raise unknown("activation", recipe["activation"], ACTIVATIONS)
        self._recipe, self._algorithm, self._activation = recipe, recipe["algorithm"], recipe["activation"]
        self._model: Any = None
        self.steps = 0
        self.scaling = view.scaling
        self._sees_time = False
        self._env = self._make_env(view)
        settings = {key: value for key, value in recipe.items() if key not in OWN_KEYS}
        settings["learning_rate"] = lambda _: self._rate()
        network = {"net_arch": recipe["layers"], "activation_fn": ACTIVATIONS[self._activation]}
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-5 if self._algorithm == "ppo" else 1e-8}
        if self._algorithm == "ppo":
            network["log_std_init"] = recipe["log_std_init"]
        elif self._algorithm == "td3":
            size = len(view.scaling.action)
            settings["action_noise"] = NormalActionNoise(np.zeros(size), np.full(size, recipe["noise"]))
        policy = QUADRATIC[self._algorithm] if recipe["quadratic_critic"] else "MlpPolicy"
        try:
            with alone():
                self._model = getattr(sb3, self._algorithm.upper())(
                    policy, self._env, policy_kwargs=network, seed=seed, device="cpu", **settings
                )
                self._initialize()
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"stable-baselines3 refuses the recipe: {error}. Correct that setting.") from error
        self._model.set_logger(Logger(None, []))
        self._schedule_rates()

    def _make_env(self, view: View) -> Any:
        return ShapedEnv(view, self._recipe)

    def _initialize(self) -> None:
        start_linear(self._actor_layers())
        if self._algorithm == "sac":
            # The library's first exploration spans the action space, where the squashing makes the policy nonlinear.
            self._model.actor.log_std.weight.data.zero_()
            self._model.actor.log_std.bias.data.fill_(self._recipe["log_std_init"])
        if self._algorithm == "td3":
            self._model.actor_target.load_state_dict(self._model.actor.state_dict())

    def _schedule_rates(self) -> None:
        """Slow the actor down, since the adversary amplifies its errors. The critic keeps its own rate."""
        model, recipe = self._model, self._recipe
        if self._algorithm != "ppo":
            # An actor that follows an untrained critic saturates, and then has no gradient left.
            set_rate(model.actor.optimizer, 0, lambda: self._rate() * min((1 - self._remaining()) / WARM_UP, 1) ** 2)
            set_rate(model.critic.optimizer, 0, lambda: recipe["critic_learning_rate"] * self._remaining())
            return
        optimizer = regroup(model.policy, ["value_net", "log_std"])
        log_std = model.policy.log_std.data
        set_rate(optimizer, 0, lambda: self._rate() * math.exp(log_std.min() - recipe["log_std_init"]))
        # The entropy bonus would otherwise widen, without end, a control whose noise is small beside another's.
        optimizer.register_step_post_hook(lambda *_: log_std.clamp_(max=recipe["log_std_init"]))
        set_rate(optimizer, 1, lambda: recipe["critic_learning_rate"] * self._remaining())
        set_rate(optimizer, 2, lambda: recipe["log_std_learning_rate"] * self._remaining())

    def _rate(self) -> float:
        return float(self._recipe["learning_rate"] * self._remaining() ** self._recipe["decay_power"])

    def _remaining(self) -> float:
        """The share of the whole run that is left. The library's own restarts with each segment."""
        played = self._model.num_timesteps if self._model else 0
        return float(max(1 - played / self._recipe["steps"], 0.005))

    def _prepare(self, until: int) -> None:
        self._env.progress = until / self._recipe["steps"]

    def learn(self, until: int, seed: int) -> None:
        model = self._model
        self._prepare(until)
        with alone():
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

    def _actor_layers(self) -> list[torch.nn.Linear]:
        policy = self._model.policy
        if self._algorithm == "ppo":
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        elif self._algorithm == "sac":
            modules = [*policy.actor.latent_pi, policy.actor.mu]
        else:
            modules = list(policy.actor.mu)
        return [module for module in modules if isinstance(module, torch.nn.Linear)]

    def network(self) -> Network:
        linear = self._actor_layers()
        last = "clip" if self._algorithm == "ppo" else "tanh"
        layers = [torch.column_stack([each.weight, each.bias]).detach().double().numpy() for each in linear]
        if not self._sees_time:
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
        state: dict[str, Array] = (
            self._live_arrays() | self._env.state() | {"updates": np.array(self._model._n_updates)}
        )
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
        self._env.restore(state)
        model.num_timesteps = self.steps = steps
        model._n_updates = int(state["updates"])
        if self._algorithm != "ppo":
            buffer = model.replay_buffer
            laps, buffer.pos = divmod(steps // model.n_envs, buffer.buffer_size)
            buffer.full = laps > 0
