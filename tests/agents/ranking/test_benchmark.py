"""The benchmark's tasks, statistics and report card."""

import contextlib
import copy
import itertools
import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import mannwhitneyu
from support import ROOT, close
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import benchmark, evaluate, make_vec_env, sweep, train
from wdrl_agents.learners.custom import train_custom
from wdrl_agents.ranking import statistics, suite
from wdrl_scripts import benchmark_report
from wdrl_scripts.cli import app

LEARNER = """
def learn(task, seed):
    envs = task.vector_env(4)
    envs.reset()
    envs.step(envs.action_space.sample())
    if task.name == "sensor":
        raise ValueError("no sensors, please")
    return lambda seen: -6 * seen[:, : task.action_space.shape[0]]
"""


def task_for(seed=1, name="robust", track="worst-case", steps=100):
    recipe = {"suite": 1, "regime": track, "steps": steps, "is_quick": False}
    return train_custom(lambda task, _: task, wdrl.load_problem(name), recipe, seed)[0]


def test_a_task_hides_its_problem_and_counts_every_step():
    task = task_for()
    env, envs = task.env(), make_vec_env(task, 10)
    for holder, name in itertools.product((task, env.unwrapped, task.vector_env(2).unwrapped), ("problem", "view")):
        assert not hasattr(holder, name)
    assert "regret" not in env.reset(seed=0)[1]
    copy.deepcopy(env).step([0, 0])
    envs.reset()
    for _ in range(10):
        envs.step(np.zeros((10, 2)))
    assert task.steps_taken == 101
    with pytest.raises(wdrl.InputError, match="beyond its budget of 100"):
        envs.step(np.zeros((10, 2)))
    with pytest.raises(wdrl.InputError, match="cannot be counted"):
        pickle.dumps(task.env)
    with pytest.raises(wdrl.InputError, match="for the nominal track"):
        task.env(randomized=wdrl.Randomized())


def test_seeds_share_no_stream_and_each_repeats():
    def starts(envs, seed):
        return set(envs.reset(seed=seed)[0][:, 0].tolist())

    for made in (task_for, lambda s: train_custom(lambda view, _: view, wdrl.load_problem("robust"), {}, s)[0]):
        first, second = (starts(made(seed).vector_env(16), seed) for seed in (1, 2))
        assert first == starts(made(1).vector_env(16), 1)
        assert not first & second
    assert not first & starts(gym.make_vec("WDRLQ-Robust-Train-v0", 100), 0)
    assert starts(task_for().vector_env(16), None) == starts(task_for().vector_env(16), None)


def test_the_nominal_track_has_no_adversary_and_tells_how_one_would_act():
    task, p = task_for(track="nominal"), wdrl.load_problem("robust")
    env, scaling = task.env(shaping=0), wdrl.TrainingView("WDRLQ-Robust-Train-v0").scaling
    before = env.reset(seed=0)[0]
    after, reward, _, _, info = env.step([0, 0])
    assert np.abs(p.samples - info["disturbance"]).sum(axis=1).min() == 0
    free = p.A @ (before * scaling.observation)[:2] / scaling.observation[:2]
    close(after[:2], free + task.channel @ info["disturbance"], 1e-6)
    close(task.penalty * info["cost"], -p.penalty * reward)


def test_solving_the_game_on_a_fitted_model_reaches_the_stationary_optimum():
    told, trusting = (
        train("robust", name, regime="nominal", settings={"steps": 20_000}) for name in ("robust-model", "model")
    )
    assert evaluate(told, "robust", 200).relative_regret < 0.005
    assert evaluate(trusting, "robust", 200).relative_regret > 0.15


def test_the_statistics_against_their_definitions():
    rng = np.random.default_rng(0)
    ours, theirs = ({task: rng.random(5).round(1) for task in "abcd"} for _ in range(2))
    mean = statistics.interquartile_mean(ours)
    close(mean.value, np.sort(np.concatenate(list(ours.values())))[5:15].mean())
    assert mean.interval[0] < mean.value < mean.interval[1]
    del theirs["d"]
    wins = [mannwhitneyu(ours[task], theirs[task]).statistic / 25 for task in theirs]
    close(statistics.probability_of_improvement(ours, theirs).value, np.mean(wins))
    close(statistics.performance_profile({"a": np.array([0.2, 0.6]), "b": np.array([0.9])}, np.array([0.5])), [0.75])
    # The tasks are not drawn again, so runs that agree leave no doubt.
    assert (
        statistics.interquartile_mean({task: np.full(5, i / 4) for i, task in enumerate("abcd")}).interval
        == (0.375,) * 2
    )


def test_a_quick_run_reports_failures_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("quick_learner.py").write_text(LEARNER)
    monkeypatch.setattr(suite.importlib.util, "find_spec", lambda name: None if name == "mujoco" else True)
    result = CliRunner().invoke(app, "benchmark quick_learner:learn --quick --track nominal --workers 1 --json")
    report = json.loads(result.stdout)
    own = {each["task"]: each for each in report["outcomes"] if each["learner"] == "quick_learner:learn"}
    assert (result.exit_code, report["missing"], len(own)) == (1, list(suite.ROBOTS), 5)
    assert all(words in report["conclusion"] for words in ("not comparable", "1 of its 5 runs failed"))
    assert (own["sensor"]["score"], own["sensor"]["error"], own["robust"]["steps"]) == (
        0,
        "ValueError: no sensors, please",
        4,
    )
    close(own["robust"]["score"], evaluate(lambda seen: -6 * seen[:2], "WDRLQ-Robust-Train-v0", 50).score)
    assert Path("out/benchmark/report.html").read_text().count("<img") == 4

    def stop(done, total):
        raise KeyboardInterrupt(done, total)

    with pytest.raises(KeyboardInterrupt, match="4, 5"):
        benchmark("quick_learner:learn", quick=True, track="nominal", progress=stop)


def test_a_learner_cannot_load_its_task_by_name_or_hide_an_overrun():
    def overrun(task, _):
        with contextlib.suppress(wdrl.InputError):
            task._spend(200)

    recipe = {"suite": 1, "regime": "nominal", "steps": 100, "is_quick": False}
    for learn, words in (
        (lambda task, _: wdrl.load_problem(task.name), "task's answer"),
        (lambda task, _: gym.make("WDRLQ-Robust-Train-v0"), "task's answer"),
        (overrun, "beyond its budget"),
    ):
        with pytest.raises(wdrl.InputError, match=words):
            train_custom(learn, wdrl.load_problem("robust"), recipe, 1)


def test_wrappers_do_not_hide_the_worst_case():
    bare, wrapped = (
        evaluate(lambda seen: -6 * seen[:, :2], "WDRLQ-NearThreshold-Train-v0", 50, wrap=wrap)
        for wrap in (None, gym.wrappers.RecordEpisodeStatistics)
    )
    assert min(bare.worst_case_cost, wrapped.worst_case_cost) > 10 * bare.regret


def test_an_edit_to_an_imported_file_starts_afresh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("split_learner.py").write_text("import split_gain\ndef learn(task, seed): ...")
    names = []
    for gain in (1, 1, 2):
        Path("split_gain.py").write_text(f"GAIN = {gain}")
        names += [
            run.name
            for run in suite.runs_of("split_learner:learn", "a", [wdrl.load_problem("robust")], "nominal", True)
        ]
    assert names[0] == names[1] != names[2]


def test_a_closure_is_run_again_when_its_values_change():
    def with_gain(gain):
        return lambda task, seed: lambda seen: gain * seen[:2]

    names = [
        suite.runs_of(with_gain(g), "a", [wdrl.load_problem("robust")], "nominal", True)[0].name for g in (1, 1, 2)
    ]
    assert names[0] == names[1] != names[2]


def test_a_sweep_needs_no_learners_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("added_learner.py").write_text("def learn(view, seed):\n    return lambda seen: -6 * seen[:, :2]\n")
    Path("sweep.toml").write_text('problems = ["robust"]\nseeds = [1]\nepisodes = 20\n')
    (standing,) = sweep("sweep.toml", "out", add=["added_learner:learn"], workers=1).standings
    assert 0.15 < standing.median < 0.25


def test_the_published_results_are_whole_and_the_leaderboard_is_theirs():
    card = benchmark()
    seeds = {}
    for each in card.outcomes:
        seeds.setdefault((each.learner, each.track, each.task), []).append(each.seed)
    assert all(found in ([1], list(suite.SEEDS)) for found in seeds.values())
    assert set(itertools.product(("stock PPO", "stock SAC", "ppo", "lqg"), suite.TRACKS, suite.BUDGETS)) <= set(seeds)
    assert all(each.steps <= 1.05 * suite.BUDGETS[each.task] for each in card.outcomes)
    assert benchmark_report(card)._files["leaderboard.md"] == (ROOT / "docs/leaderboard/leaderboard.md").read_text()
