"""The bias of SAC's and TD3's critics during training:  python examples/critic_bias.py [STEPS] [PICTURE]"""

import sys

import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from wdrl_agents import check_critic

ID = "WDRLQ-Robust-Train-v0"
CHECKS = 8

steps = int(sys.argv[1]) if sys.argv[1:] else 8000
settings = {"gamma": 0.9, "seed": 0, "learning_rate": 1e-3}
noise = NormalActionNoise(np.zeros(2), np.full(2, 0.1))
models = {
    "SAC": SAC("MlpPolicy", ID, policy_kwargs={"net_arch": [64, 64]}, **settings),
    "TD3": TD3("MlpPolicy", ID, policy_kwargs={"net_arch": [64, 64]}, action_noise=noise, **settings),
}
figure = Figure(figsize=(13, 3.8), dpi=110, layout="constrained")
over_time, *finals = figure.subplots(1, 3)
for (name, model), final in zip(models.items(), finals, strict=True):
    curve = []
    for _ in range(CHECKS):
        model.learn(max(steps // CHECKS, 1), reset_num_timesteps=False)
        check = check_critic(model, ID, states=min(steps, 200))
        curve.append((model.num_timesteps, check.bias, *check.bias_interval))
        print(f"{name} at {model.num_timesteps:,} steps: bias {check.bias:+.3f}, error {check.rms_error:.3f}")
    at, bias, low, high = zip(*curve, strict=True)
    over_time.plot(at, bias, "o-", label=name)
    over_time.fill_between(at, low, high, alpha=0.2)
    check.plot(final).set_title(f"{name} after {model.num_timesteps:,} steps", loc="left")
over_time.axhline(0, color="grey", linestyle="--")
over_time.set(xlabel="environment steps", ylabel="estimate minus true value")
over_time.set_title("The critic's bias, with its 95% interval", loc="left")
over_time.legend()
figure.savefig(sys.argv[2] if sys.argv[2:] else "critic-bias.png", metadata={"Software": None})
