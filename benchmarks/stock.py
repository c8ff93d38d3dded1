"""stable-baselines3's PPO and SAC on the training ids, with no setting changed:  python benchmarks/stock.py [workers]

Runs that are in benchmarks/stock.jsonl are not run again. New ones wait in out/stock until the last has ended, so an
interruption loses no finished run. All 24 take about four hours of one core.
"""

import itertools
import sys
import time
from importlib.metadata import version
from pathlib import Path

from archive import pack, unpack

from wdrl_agents import evaluate
from wdrl_agents.sweeps.results import RunResult, leaderboard, read_result, write_result
from wdrl_agents.sweeps.workers import on_processes
from wdrl_gym import TrainingView

STEPS = {"PPO": 500_000, "SAC": 30_000}
IDS = ("WDRLQ-Robust-Train-v0", "WDRLQ-Train-v0", "WDRLQ-QuadrupleTank-Train-v0", "WDRLQ-TwoAreaGrid-Train-v0")
SEEDS = (1, 2, 3)
EPISODES = 2000
ARCHIVE = Path(__file__).with_suffix(".jsonl")
FOLDER = Path(__file__).parents[1] / "out" / "stock"
RUNS = [(algorithm, env_id, seed) for seed, algorithm, env_id in itertools.product(SEEDS, STEPS, IDS)]


def path_of(run):
    return FOLDER / "{}.{}.{}.json".format(*run)


def train(run):
    import stable_baselines3
    import torch

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)
    algorithm, env_id, seed = run
    began = time.process_time()
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env_id, seed=seed).learn(STEPS[algorithm])
    seconds = time.process_time() - began
    score = evaluate(TrainingView(env_id).agent(model), env_id, EPISODES)
    kept = ("relative_regret", "relative_regret_interval", "diverged_fraction")
    return RunResult(
        env_id,
        algorithm,
        seed,
        {"steps": STEPS[algorithm]},
        EPISODES,
        steps=model.num_timesteps,
        seconds=seconds,
        versions={name: version(name) for name in ("wdrl-gym", "stable-baselines3", "torch")},
        **{key: getattr(score, key) for key in kept},
    )


def table():
    """The median regret of the stored runs, and each seed's."""
    results = [read_result(path_of(run)) for run in RUNS if path_of(run).exists()]
    cells = {
        (each.problem, each.learner): f"{each.median:.2%} ({', '.join(f'{run.score:.2%}' for run in each.runs)})"
        for each in leaderboard(results, {}).standings
    }
    rows = [["Id", *(f"{name}, {steps:,} steps" for name, steps in STEPS.items())], ["---"] * 3]
    rows += [[f"`{env_id}`", *(cells.get((env_id, name), "not run") for name in STEPS)] for env_id in IDS]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(workers):
    """Train the runs that have no result yet, and print the table."""
    unpack(ARCHIVE, FOLDER)
    pending = [run for run in RUNS if not path_of(run).exists()]
    for run, outcome in on_processes(train, pending, workers):
        if isinstance(outcome, str):
            sys.exit(f"{run}: {outcome}")
        write_result(outcome, path_of(run))
    print(table())
    pack(ARCHIVE, FOLDER)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2)
