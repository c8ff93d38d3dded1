import dataclasses
import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import scalar
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_scripts.cli import app


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, code=0):
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def data(line, code=0):
    return json.loads(run(f"{line} --json", code).stdout, parse_constant=pytest.fail)


def test_solve():
    result = data("solve two-state --horizon 1e9")
    assert result["steady_state"]["penalty_margin"] == pytest.approx(3.8028, abs=5e-5)
    assert data("solve --penalty inf")["problem"]["penalty"] == "inf"
    text = run("solve two-area-grid").stdout
    assert re.search(r"2: W = .* NO .*least eigenvalue.*finite-horizon solution", text)


def test_solve_for_a_radius_saves_and_exports(p):
    result = data("solve --radius 0.1 --save mine.toml --export c.json --q 2")
    controller = wdrl.load_controller("c.json")
    assert wdrl.load_problem("mine.toml") == controller.problem == p.replace(penalty=wdrl.penalty_for_radius(p, 0.1))
    assert result["guaranteed_cost"] < controller.guarantee.cost_per_stage < 1.001 * result["guaranteed_cost"]


@pytest.mark.filterwarnings("default::wdrl_gym.errors.WDRLWarning")
@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (scalar(horizon=2, samples=[[[0], [1]], [[0], [2]]]), "no steady state"),
        (scalar(A=2, Q=0), "not the limit"),
        (scalar(Q=0), "not unique"),
        (scalar(penalty=1.5, horizon=1), "must exceed 2"),
    ],
)
def test_plants_beyond_the_assumptions_get_a_whole_report(problem, words):
    wdrl.save_problem(problem, "odd.toml")
    assert words in " ".join(data("solve odd.toml --out solve")["notes"])
    assert data("compare odd.toml --episodes 20 --out compare")["agents"]["optimal"]["evaluation"]["regret"] < 1e-20
    assert "<img" in Path("compare/report.html").read_text()


@pytest.mark.filterwarnings("ignore:Every episode diverged")
def test_compare_takes_saved_agents_and_the_users_own():
    Path("agents").mkdir()
    Path("agents/mine.py").write_text(
        "print('noise')\n"
        "def push(observation):\n    return observation[:2]\n"
        "class Deadbeat:\n"
        "    def __init__(self, problem):\n        self.A = problem.A\n"
        "    def predict(self, observation):\n        return -observation[:, :2] @ self.A.T, None\n"
    )
    trained = data("train --learner affine --steps 20000 --setting population=4 --setting episodes=2 --out run")
    assert (
        "which is complete"
        in run("train --learner affine --steps 20000 --setting population=4 --setting episodes=2 --out run").stderr
    )
    line = "compare --episodes 20 --agent run --agent hybrid:1 --agent agents.mine:push --agent agents.mine:Deadbeat"
    scores = data(line)["agents"]
    assert scores["run"]["evaluation"]["worst_case_cost"] == trained["evaluation"]["worst_case_cost"]
    assert not scores["agents.mine:Deadbeat"]["evaluation"]["worst_case_is_exact"]
    assert re.search(r"agents.mine:push +diverged +diverged", run(line).stdout)


def test_the_users_files_are_not_replaced(p):
    before = wdrl.save_problem(p, "plant.mat").read_bytes()
    for flags in (
        "--export plant.mat",
        "--save plant.mat",
        "--save a.json --export a.json",
        "--save b.toml --penalty .1",
    ):
        run(f"solve plant.mat {flags}", 2)
    assert [file.read_bytes() for file in Path().iterdir()] == [before]
    for flags in ("--export c.json", "--export c.json --q 1", "--save plant.mat --force --horizon 5"):
        run(f"solve quadruple-tank {flags}")
    assert (wdrl.load_problem("plant.mat").horizon, wdrl.load_controller("c.json").problem.stage_duration) == (5, 5)


def test_validate_exits_with_1_if_the_theory_is_wrong(p, monkeypatch):
    assert data("validate --agent lqg --adversary best-response --episodes 5000")["passed"]
    wrong = dataclasses.replace(wdrl.moments(p), cost=20.0)
    monkeypatch.setattr(wdrl, "validate_moments", functools.partial(wdrl.validate_moments, theory=wrong))
    assert "DISAGREE" in run("validate", 1).stdout


def test_reproduce_writes_every_panel_and_exits_with_1_on_a_mismatch(monkeypatch):
    assert data("reproduce --out paper")["passed"]
    assert [len(list(Path("paper").glob(f"figure-*.{kind}"))) for kind in ("png", "pdf", "csv")] == [14] * 3
    assert Path("paper/table-1.csv").read_text().splitlines()[1].startswith("1,0.513458")
    assert "inadmissible,0.23," in Path("paper/figure-6a.csv").read_text()
    monkeypatch.setattr("wdrl_gym.analysis.paper.critical_penalty", lambda *_, **__: 0.2331)
    monkeypatch.setattr("wdrl_scripts.reports.paper.paper_charts", dict)
    assert "MISMATCH" in run("reproduce --out wrong", 1).stdout


def test_users_names_stay_text_and_pages_work_offline(p):
    name = "=1+1<script>[/b]$x^$"
    wdrl.save_problem(p.replace(name=name, state_names=[name, "_b"], horizon=5), "plant.toml")
    np.savetxt(
        "log.csv", np.random.default_rng(0).normal(size=(200, 2)), delimiter=",", header=f"{name},b", comments=""
    )
    run("solve plant.toml --export =c.json")
    assert "Read 200 rows" in run("tune plant.toml --samples log.csv --out tune").stderr
    run("compare plant.toml --no-exact --agent =c.json --episodes 10 --out compare")
    for page in (Path(each, "report.html").read_text() for each in ("tune", "compare")):
        assert ("<script" in page, "&lt;script" in page) == (False, True)
        assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert Path("compare/agents.csv").read_text().splitlines()[1].startswith("'=c.json,-")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve two-stat", "Did you mean 'two-state'"),
        ("solve missing.toml", "Cannot read"),
        ("solve --penalty 0.1", "must exceed 0.23295"),
        ("solve --horizon 2.5", "whole number"),
        ("solve --columns a,b", "Add --samples"),
        ("solve --q 3", "Add --export"),
        ("solve --export c.txt", "must end in .json or .mat"),
        ("compare --agent nobody:x", "Cannot load"),
        ("compare --agent optiml", "Did you mean 'optimal'"),
        ("compare --shift a", "must be numbers"),
        ("compare --horizon 1e9", "limit"),
        ("validate --episodes 10", "at least 1000"),
        ("validate --adversary worst", "Did you mean 'worst-case'"),
        ("train --learner dqn", "Unknown learner"),
        ("tune", "too few"),
        ("sweep none.toml", "Cannot read"),
    ],
)
def test_a_mistake_exits_with_2_and_one_line(line, words):
    result = run(f"{line} --json", 2)
    assert (result.stdout, words in result.stderr, result.stderr.count("\n")) == ("", True, 1)


@pytest.mark.parametrize(
    "line",
    [
        "solve --horizon 5",
        "compare --horizon 5 --episodes 10",
        "validate --horizon 5 --episodes 1000",
        "train --horizon 5 --learner model --steps 2000",
        "sweep sweep.toml --workers 1",
        "tune --horizon 5 --samples log.csv",
        "reproduce",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_page_leads_with_its_conclusion_and_main_picture_and_loses_no_picture(line, monkeypatch):
    def encoded(picture, kind):
        pictures.add(picture)
        return b""

    pictures = set()
    monkeypatch.setattr("wdrl_scripts.reports.report.Picture.encoded", encoded)
    np.savetxt("log.csv", np.random.default_rng(0).normal(size=(200, 2)), delimiter=",")
    Path("sweep.toml").write_text(
        'problems = ["two-state"]\nlearners = ["model"]\nseeds = [0]\nepisodes = 20\nsettings.model.steps = 2000\n'
    )
    run(f"{line} --out out")
    parts = re.findall(r'<(p class="conclusion|p class="note|img|table)', Path("out/report.html").read_text())
    assert parts[:2] == ['p class="conclusion', "img"]
    assert parts.count("img") == len(pictures)
