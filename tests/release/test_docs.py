"""The documentation's code runs as written, each page in a folder of its own."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from support import ROOT
from typer.testing import CliRunner

import wdrl_gym as wdrl
from wdrl_agents import optimal_values
from wdrl_scripts.cli import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:The guarantee does not cover", "ignore:Every episode diverged")
def test_the_code_runs_and_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The README supposes that the reader has a log.
    pump, noise = np.random.default_rng(0).uniform(0, 10, (2, 300))
    level = scipy.signal.lfilter([0, 0.05], [1, -0.9], pump + 0.1 * noise)
    np.savetxt("log.csv", np.column_stack([level, pump]), delimiter=",", header="level,pump")
    names, shown = {}, ""
    for language, code in BLOCK.findall(page.read_text()):
        if file := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file[1]).write_text(code)
        elif language == "text" and shown:
            assert [line for line in code.splitlines() if " ".join(line.split()) not in shown] == []
        elif language == "python":
            exec(code, names)
            printed = [float(each) for each in re.findall(r"\d+\.\d+(?:e-\d+)?", capsys.readouterr().out)]
            for claimed in re.findall(r"\d+\.\d+(?:e-\d+)?", " ".join(re.findall(r"(?m)^print.*  # (.*)", code))):
                assert pytest.approx(float(claimed), rel=3e-4) in printed
        shown = ""
        for line in re.findall(r"(?m)^wdrl (.*)", code):
            result = CliRunner().invoke(app, shlex.split(line, comments=True), catch_exceptions=False)
            assert result.exit_code == 0, result.output
            shown = " ".join(result.stdout.split())
    if page.name == "README.md":
        assert names["evaluate"](names["model"], "robust").relative_regret < 0.1
    if page.name == "own-data.md":
        assert np.mean(names["costs"]) == pytest.approx(names["test"]["cost_per_stage"], rel=1e-9)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "docs/leaderboard/leaderboard.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        file = page.parent / target if target else page
        assert file.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in re.sub("[:,]", "", file.read_text().lower()).replace(
            "-", " "
        )


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    pictures = {name: tmp_path / f"{name}.png" for name in ("overview.py", "moving_turnpike.py")}
    for name, argument in (*pictures.items(), ("attack_lqg.py", "1")):
        monkeypatch.setattr("sys.argv", [name, str(argument)])
        runpy.run_path(str(ROOT / "examples" / name))
    assert all(picture.stat().st_size > 10_000 for picture in pictures.values())
    assert "exact worst case: 13.1185, +6.32% from J*" in capsys.readouterr().out


def test_the_critic_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["critic_bias.py", "8", str(tmp_path / "bias.png")])
    runpy.run_path(str(ROOT / "examples/critic_bias.py"))
    assert capsys.readouterr().out.count("bias") == 16
    assert (tmp_path / "bias.png").stat().st_size > 10_000


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_the_minari_example_stores_true_regrets_and_the_true_return(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["minari_dataset.py", "3"])
    runpy.run_path(str(ROOT / "examples/minari_dataset.py"), run_name="__main__")
    dataset, problem = minari.load_dataset("wdrlq/robust-lqg-v0"), wdrl.load_problem("robust")
    low, high = dataset.storage.metadata["behaviour_return_interval"]
    exact = -wdrl.solve(problem).cost - wdrl.expected_regret(problem, wdrl.lqg_policy(problem))
    assert abs((low + high) / 2 - exact) < high - low < 0.1
    values, episode = optimal_values(problem), dataset[2]
    seen = episode.observations[:-1]
    regrets = values.state_value(seen) - values.action_value(seen, episode.actions)
    np.testing.assert_allclose(episode.infos["regret"][1:], regrets, atol=1e-10)
