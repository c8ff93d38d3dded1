"""Train the benchmark's baselines:  python benchmarks/publish.py RESULTS.json [workers]

Run it in a clean checkout, whose commit the results name. It adds each run to the file as it arrives, and skips those
that the file has from the same commit. All of them take about five hours of one core.
"""

import subprocess
import sys
from pathlib import Path

from wdrl_agents import LQGAgent, StationaryAgent, make_vec_env
from wdrl_agents.learners.recipe import recipe_for
from wdrl_agents.learners.training import versions_for
from wdrl_agents.ranking import suite
from wdrl_agents.sweeps.plan import Run
from wdrl_agents.sweeps.running import results_of
from wdrl_gym import load_problem

ROOT = Path(__file__).parents[1]
GENERAL, STRUCTURED, UNTRAINED, EXACT = "nothing", "the problem's structure", "untrained", "the true plant"
TOGETHER = 10  # runs between two writes of the file


def library():
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)
    return stable_baselines3


# One set of hyperparameters for all the tasks. They were chosen on the two-link arm, with seed 101.
def stock_ppo(task, seed):
    settings = {"n_steps": 64, "batch_size": 256, "gamma": 0.95, "learning_rate": 1e-3}
    return library().PPO("MlpPolicy", make_vec_env(task, 32), seed=seed, **settings).learn(task.steps)


def stock_sac(task, seed):
    settings = {"gamma": 0.95, "learning_rate": 1e-3, "policy_kwargs": {"net_arch": [64, 64]}}
    envs = make_vec_env(task, task.steps // 2**14)  # so that each task gets as many updates
    return library().SAC("MlpPolicy", envs, seed=seed, **settings).learn(task.steps)


def untrained(task, seed):
    return lambda observations: -6 * observations[:, :-1]


def lqg(task, seed):
    return LQGAgent(task._view.problem)


def stationary(task, seed):
    return StationaryAgent(task._view.problem)


def baselines():
    """Each run, with its learner's name and what that knows beforehand. The quick ones come first."""
    problems = {name: load_problem(name) for name in suite.BUDGETS}
    robots = [problems[name] for name in suite.ROBOTS]
    square = [each for each in problems.values() if each.n_outputs == each.n_controls]

    def of_function(name, group, learn, chosen, seeds=suite.SEEDS):
        runs = [run for track in suite.TRACKS for run in suite.runs_of(learn, name, chosen, track, is_quick=False)]
        return [(name, group, run) for run in runs if run.seed in seeds]

    def of_recipe(learner, chosen, regimes=suite.TRACKS, name=None):
        for regime in regimes:
            for problem in chosen:
                steps = min(recipe_for(learner)["steps"], suite.BUDGETS[problem.name])
                recipe = recipe_for(learner, {"steps": steps}, regime)
                for seed in suite.SEEDS:
                    yield name or learner, STRUCTURED, Run(problem, learner, recipe, seed, suite.EPISODES)

    yield from of_function("lqg", EXACT, lqg, problems.values(), seeds=[1])
    yield from of_function("stationary", EXACT, stationary, problems.values(), seeds=[1])
    yield from of_function("-6 * observation", UNTRAINED, untrained, square, seeds=[1])
    yield from of_recipe("dynamics", robots, ["worst-case"])
    yield from of_function("stock SAC", GENERAL, stock_sac, robots[:2])[: 2 * len(suite.SEEDS)]
    yield from of_recipe("model", problems.values())
    yield from of_recipe("robust-model", problems.values(), ["nominal"])
    yield from of_recipe("dynamics", robots, ["nominal"])
    yield from of_recipe("robust-dynamics", robots, ["nominal"])
    yield from of_recipe("ppo", problems.values())
    yield from of_recipe("ppo", problems.values(), ["randomized"], "ppo, randomised")
    yield from of_recipe("ppo-memory", [problems["sensor"]])
    yield from of_function("stock PPO", GENERAL, stock_ppo, problems.values())
    yield from of_function("stock SAC", GENERAL, stock_sac, problems.values())


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, capture_output=True, text=True).stdout.strip()


def main(path, workers):
    if git("status", "--porcelain"):
        sys.exit("The checkout has changes, so no commit describes it. Use a clean copy, and write the file elsewhere.")
    commit, versions = git("rev-parse", "--short", "HEAD"), versions_for(load_problem("pendulum"), uses_torch=True)
    published = suite.read_published(path) if path.exists() else None
    if not published or published.commit != commit:
        published = suite.Published(commit, versions, {}, [])
    planned = {}
    for name, group, run in baselines():
        published.groups[name] = group
        planned.setdefault((name, suite.TRACKS["regime" in run.recipe], run.problem.name, run.seed), run)
    for each in published.outcomes:
        del planned[each.learner, each.track, each.task, each.seed]
    while batch := list(planned)[:TOGETHER]:
        runs = [planned.pop(key) for key in batch]
        results = results_of(runs, ROOT / "out/baselines", workers, None, None)
        for (name, *_), run, result in zip(batch, runs, results, strict=True):
            published.outcomes.append(suite.outcome_of(result, name, run.problem))
        suite.write_published(published, path)
        print(f"{len(published.outcomes)} runs done, {len(planned)} to go", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else None)
