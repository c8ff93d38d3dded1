import contextlib
import hashlib
import logging
import math
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from distributed import LocalCluster

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents.sweeps.results import RunResult, leaderboard
from wdrl_scripts import sweep_report

PLAN = """
problems = ["plant.toml"]
learners = ["affine"]
seeds = [0, 1, 2]
episodes = 50

[settings.affine]
steps = 20_000
population = 8
episodes = 4
"""


@pytest.fixture
def plan(p, tmp_path):
    wdrl.save_problem(p.replace(horizon=10, name="../<mine>"), tmp_path / "plant.toml")
    (tmp_path / "sweep.toml").write_text(PLAN)
    return tmp_path / "sweep.toml"


def stamps(out):
    return {file.name: file.stat().st_mtime_ns for file in out.glob("runs/*.json")}


def wait_for(condition):
    for _ in range(6000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise TimeoutError


def test_after_a_kill_it_goes_on_and_a_changed_recipe_is_run_again(plan, tmp_path):
    out = tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "wdrl_scripts", "sweep", plan, "--out", out, "--workers", "1"]) as run:
        before = wait_for(lambda: stamps(out))
        run.kill()
    assert len(before) < 3
    board = agents.sweep(plan, out)
    assert (board.failures, len(stamps(out)), before.items() <= stamps(out).items()) == (0, 3, True)
    assert agents.sweep(plan, out).standings == board.standings
    plan.write_text(PLAN.replace("20_000", "10_000").replace("0, 1, 2", "0"))
    assert agents.sweep(plan, out).standings[0].runs[0].recipe["steps"] == 10_000
    assert len(stamps(out)) == len(list(out.glob("agents/*.npz"))) == 4


def test_a_failed_run_and_a_lost_worker_do_not_stop_the_rest(plan, tmp_path):
    plan.write_text(PLAN + '[[grid]]\n[[grid]]\nlearners = ["ppo"]\nseeds = [0]\nsettings.ppo.batch_size = 1\n')
    command = [sys.executable, "-m", "wdrl_scripts", "sweep", plan, "--out", tmp_path / "out", "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        children = psutil.Process(run.pid).children
        wait_for(lambda: [child for child in children() if "spawn_main" in " ".join(child.cmdline())])[0].kill()
        output = run.communicate()[0]
    assert (run.returncode, "worker was lost" in output, "stable-baselines3 refuses" in output) == (1, True, True)
    plan.write_text(PLAN)
    before = stamps(tmp_path / "out")
    assert agents.sweep(plan, tmp_path / "out").failures == 0
    assert len(before.items() - stamps(tmp_path / "out").items()) == 1


def test_a_cluster_whose_workers_cannot_see_the_files_and_one_of_which_dies(plan, tmp_path):
    def sabotage(done, total):
        if done == 0:
            (tmp_path / "plant.toml").rename(tmp_path / "hidden")
        if done == 1:
            with contextlib.suppress(ProcessLookupError):
                os.kill(cluster.workers[0].pid, signal.SIGKILL)

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        board = agents.sweep(plan, tmp_path / "out", scheduler=cluster.scheduler_address, progress=sabotage)
    (tmp_path / "hidden").rename(tmp_path / "plant.toml")
    run = board.standings[0].runs[2]
    local = agents.train(
        tmp_path / "plant.toml", "affine", seed=2, settings={"steps": 20_000, "population": 8, "episodes": 4}
    )
    assert (board.failures, len(stamps(tmp_path / "out")), run.curve) == (0, 3, local.curve)


def test_failed_and_diverged_seeds_count_against_the_median():
    def result(regret=math.inf, **keys):
        return RunResult("p", "ppo", 0, {}, 1, relative_regret=regret, **keys)

    runs = [result(0.1), result(0.2), result(0.01, diverged_fraction=0.001), result(error="lost"), result(0.3)]
    standing = leaderboard(runs, {}).standings[0]
    assert (standing.median, standing.interval, standing.confidence) == (0.3, (0.1, math.inf), pytest.approx(15 / 16))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", "Did you mean 'seeds'"),
        ('"affine"]', '"afine"]', "Did you mean 'affine'"),
        ("[0, 1, 2]", "3", "as a list"),
    ],
)
def test_mistakes_are_found_before_anything_runs(plan, tmp_path, old, new, message):
    plan.write_text(PLAN.replace(old, new))
    with pytest.raises(wdrl.InputError, match=message):
        agents.sweep(plan, tmp_path / "out")


def test_regimes_and_the_users_own_learner_share_one_leaderboard(plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_learner.py").write_text(
        "def learn(view, seed):\n"
        "    env = view.vector_env(5)\n"
        "    env.reset(seed=seed)\n"
        "    env.step(env.action_space.sample())\n"
        "    return lambda seen: -5 * seen[:2]\n"
    )
    plan.write_text(
        'problems = ["random:1"]\nlearners = ["model"]\nseeds = [0]\nepisodes = 20\n'
        'settings.model = {steps = 2000, random_shift = 2}\n[[grid]]\nproblems = ["robust"]\n'
        'regimes = ["worst-case", "randomized"]\n'
    )
    board = agents.sweep(plan, "out", workers=1, add=["own_learner:learn"])
    rows = {each.learner: each.runs[0] for each in board.standings}
    assert list(rows) == ["model", "model (randomized)", "own_learner:learn", "own_learner:learn (randomized)"]
    assert (rows["model (randomized)"].recipe["random_shift"], rows["own_learner:learn"].steps) == (2, 5)
    own = wdrl.TrainingView("WDRLQ-Robust-Train-v0").agent(lambda seen: -5 * seen[:2])
    assert rows["own_learner:learn"].relative_regret == agents.evaluate(own, "robust", 20).relative_regret
    assert "| lqg | 20.7% | exact |" in sweep_report(board)._files["leaderboard.md"]


def test_a_renamed_problem_keeps_its_results(p, plan, tmp_path):
    plan.write_text(PLAN.replace("0, 1, 2", "0"))
    seconds = set()
    for name in ("\u03b1", "\u03b2"):
        wdrl.save_problem(p.replace(horizon=10, name=name), tmp_path / "plant.toml")
        board = agents.sweep(plan, tmp_path / "out")
        assert f"on {name} (affine)" in sweep_report(board).conclusion
        seconds.add(board.standings[0].runs[0].seconds)
    assert len(seconds) == 1


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_comes(plan, tmp_path, monkeypatch):
    monkeypatch.setattr("wdrl_agents.sweeps.workers.POLL_SECONDS", 0.05)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
        "local_directory": tmp_path,
    }
    messages = []
    with LocalCluster(n_workers=0, **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        monkeypatch.setattr(
            logging.getLogger("wdrl_gym"), "warning", lambda text: (messages.append(text), cluster.scale(1))
        )
        board = agents.sweep(plan, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert (board.failures, "has no worker, and 3 run(s) wait" in messages[0]) == (0, True)


def test_seconds_leave_out_other_threads(p):
    def spin():
        while not done.is_set():
            hashlib.sha256(bytes(10**6))

    done, began = threading.Event(), time.thread_time()
    (busy := threading.Thread(target=spin)).start()
    agent = agents.train(p, "affine", settings={"steps": 2_000_000, "population": 16})
    own = time.thread_time() - began
    done.set()
    busy.join()
    assert 0 < agent.seconds < own
