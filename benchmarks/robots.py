"""What the robots' tasks are like:  python benchmarks/robots.py [baselines] [stock]

`baselines` takes a few minutes. `stock` trains stable-baselines3's SAC, for about half an hour of one core.
"""

import sys
import time

import numpy as np
from scipy.optimize import least_squares

import wdrl_gym as wdrl
from wdrl_agents import evaluate, make_vec_env
from wdrl_gym.registration import PRESET_OF_TRAINING_ID
from wdrl_gym.simulation import Episodes, Scenario, UnitMap, begin, episode_keys
from wdrl_gym.simulation.engine.regions import Region

SEED = 1000  # of the search, and not that of the final score
EPISODES = 5000
ROBOTS = {"pendulum": 40_000, "two-link-arm": 120_000, "six-joint-arm": 0}  # and the steps of SAC


def best_linear_policy(problem):
    """Affine in the observation. The search begins near the goal, where no arm is lost, and moves outwards."""
    scenario, parameters = Scenario(problem), None
    bounds = Region(scenario.states.center, 3 * scenario.bounds.reach)
    for spread, episodes, evaluations in ((0.5, 200, 4), (0.75, 200, 5), (1, 500, 12)):
        nearer = Scenario(problem.replace(initial_cov=spread**2 * problem.initial_cov), bounds=bounds)
        parameters, policy = improved(nearer, parameters, episodes, evaluations)
    return policy


def improved(scenario, parameters, episodes, evaluations):
    """By Gauss-Newton on fixed episodes. With no parameters, it starts from the optimum's linearisation at the goal."""
    problem = scenario.problem
    played, keys, units = Episodes(scenario, episodes), episode_keys(scenario, episodes, SEED), UnitMap(problem)
    best, n, m = scenario.best, problem.n_states, problem.n_controls

    def optimal_controls(states, t):
        gain = best.game.rows(best.gains, t)
        return states @ gain[:, :-1].T + gain[:, -1]

    def policy_of(parameters):
        gain = units.dynamics.inertia @ parameters.reshape(m, n + 2)
        return lambda seen: seen[:, :] @ gain[:, :-1].T + gain[:, -1]

    def residuals(parameters):
        """Their squares add up to the regret, but that of a very poor episode counts only by its logarithm."""
        policy, rows, latest = policy_of(parameters), [], np.zeros((episodes, m))
        begin(played, keys, slice(0, episodes))
        for t in range(problem.horizon):
            wanted, running = optimal_controls(played.batch.state, t), played.batch.running.copy()
            played.actions[:] = policy(played.observations)
            played.step()
            root = np.linalg.cholesky(best.game.rows(best.hessians, t))
            latest = np.where(running[:, None], (played.controls() - wanted) @ root, latest)
            rows.append(latest)
        regrets = np.square(rows).sum(axis=(0, 2))[:, None] / (3 * best.cost())
        return np.ravel(rows * np.sqrt(np.log1p(regrets) / regrets)) / np.sqrt(episodes * best.cost())

    probes = 1e-4 * np.eye(n + 1, n, -1)
    torques = np.linalg.solve(units.dynamics.inertia, units.actions(probes, optimal_controls(probes, 0)).T)
    start = np.column_stack([(torques[:, 1:] - torques[:, :1]) / 1e-4, np.zeros(m), torques[:, 0]])
    start = start.ravel() if parameters is None else parameters
    found = least_squares(residuals, start, max_nfev=evaluations, ftol=1e-3, x_scale="jac").x
    return found, policy_of(found)


def baselines():
    print(
        "| Robot | J* | Computed torque: LQG | Computed torque: stationary | Best linear policy found |\n"
        + "|---" * 5
        + "|"
    )
    for name in ROBOTS:
        problem = wdrl.load_problem(name)
        optimum, policies = wdrl.solve(problem).cost, (wdrl.lqg_policy(problem), wdrl.steady_state(problem).policy)
        regrets = [f"{wdrl.expected_regret(problem, policy) / optimum:.1%}" for policy in policies]
        linear = evaluate(best_linear_policy(problem), problem, EPISODES)
        lost = f", score {linear.score:.2f}, {linear.diverged_fraction:.2%} of the episodes lost"
        print(f"| `{name}` | {optimum:.1f} | {' | '.join(regrets)} | {linear.relative_regret:.1%}{lost} |", flush=True)


def stock():
    import torch
    from stable_baselines3 import SAC

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    for seed in (1, 2):
        for env_id, name in PRESET_OF_TRAINING_ID.items():
            if steps := ROBOTS.get(name):
                began = time.process_time()
                model = SAC("MlpPolicy", make_vec_env(env_id, 4), seed=1000 * seed).learn(steps)
                seconds, result = time.process_time() - began, evaluate(model, env_id)
                outcome = f"score {result.score:.2f}, {result.diverged_fraction:.1%} lost"
                print(f"{name}, seed {seed}: {steps:,} steps in {seconds:.0f} s, {outcome}", flush=True)


if __name__ == "__main__":
    for part in (baselines, stock):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
