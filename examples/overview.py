"""Draw the README's picture:  python examples/overview.py docs/overview.png"""

import sys

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from wdrl_agents import LQGAgent, OptimalAgent
from wdrl_gym import load_problem, plots
from wdrl_gym.plots import agent_style, axes, label

problem = load_problem("robust")
figure = Figure(figsize=(12, 3.7), dpi=110, layout="constrained")
left, middle, right = map(axes, figure.subplots(1, 3))
env = gym.make("WDRLQ-v0", problem=problem)
for name, agent in (("lqg", LQGAgent(problem)), ("optimal", OptimalAgent(problem))):
    seen, regrets = [env.reset(seed=1)[0]], [0.0]
    for _ in range(problem.horizon):
        observation, _, _, _, info = env.step(agent.predict(seen[-1])[0])
        seen.append(observation)
        regrets.append(info["regret"])
    style = agent_style(name) | {"marker": "", "label": name}
    left.plot(np.array(seen)[:, 0], **style)
    middle.plot(np.cumsum(regrets), **style)
label(left, "An adversary pushes the plant", "stage t", "first state")
label(middle, "Every step is scored against the optimum", "stage t", "regret so far")
plots.plot_turnpike(problem, right).set_title("The optimum follows a turnpike", loc="left", fontsize=11)
figure.savefig(sys.argv[1], metadata={"Software": None})
