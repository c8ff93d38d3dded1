"""An animation of two controllers against the adversary:  python examples/arm_under_attack.py [FILE.gif]"""

import sys

import gymnasium as gym
import numpy as np
from PIL import Image, ImageDraw

import wdrl_gym as wdrl
from wdrl_agents import LQGAgent, OptimalAgent

# A lower penalty than the task's own, so that the difference shows in one episode.
problem = wdrl.load_problem("six-joint-arm", penalty=0.0175)


def film(name, agent):
    env = gym.make("WDRLQ-v0", problem=problem, render_mode="rgb_array")
    env.reset(options={"state": np.zeros(problem.n_states)})
    goal = env.render()
    observation, _ = env.reset(seed=0)
    frames, cost, ended = [], 0.0, False
    while not ended:
        observation, _, ended, _, info = env.step(agent.predict(observation)[0])
        cost += info["cost"]
        status = "lost" if info["diverged"] else f"cost so far: {cost:,.0f}"
        frame = Image.fromarray(np.minimum(env.render(), 215 + goal // 6.4).astype(np.uint8))  # with the goal's shadow
        ImageDraw.Draw(frame).text((10, 8), f"{name}\n{status}", fill="black", font_size=15)
        frames.append(frame)
    return frames


films = film("Robust optimum", OptimalAgent(problem)), film("Computed torque with LQG", LQGAgent(problem))
length = max(map(len, films))
first, *rest = (Image.fromarray(np.hstack([each[min(t, len(each) - 1)] for each in films])) for t in range(length))
first.save(sys.argv[1] if sys.argv[1:] else "arm.gif", save_all=True, append_images=rest, duration=70, loop=0)
