"""What released programs and stored files rely on. The records beside this file are only ever added to."""

import dataclasses
import importlib
import inspect
import json
import re
import shutil
import typing
from functools import cached_property
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import typer
from support import ROOT, close

import wdrl_agents as agents
import wdrl_gym as wdrl
from wdrl_agents.learners.recipe import recipe_for
from wdrl_agents.ranking.suite import read_published
from wdrl_agents.sweeps.results import read_result
from wdrl_gym.registration import PRESET_OF_ID, PRESET_OF_TRAINING_ID
from wdrl_scripts import solve_report
from wdrl_scripts.cli import app

HERE = Path(__file__).parent
STORED = HERE / "version-1"
IDS = PRESET_OF_ID | PRESET_OF_TRAINING_ID
MODULES = ("wdrl_gym", "wdrl_gym.envs", "wdrl_gym.analysis", "wdrl_gym.plots", "wdrl_agents", "wdrl_scripts")


def public():
    for name in MODULES:
        module = importlib.import_module(name)
        yield from ((name, key, getattr(module, key)) for key in module.__all__)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def own_classes(hint):
    if isinstance(hint, type) and hint.__module__.startswith("wdrl_"):
        yield hint
    for inner in typing.get_args(hint):
        yield from own_classes(inner)


def surface():
    """Each public signature and flag, and the members of each class that those lead to."""
    lines, pending, seen = set(), [], set()
    for module, key, item in public():
        is_error = isinstance(item, type) and issubclass(item, Exception)
        lines.add(f"{module}.{key}" + (f" < {item.__base__.__name__}" if is_error else signature(item)))
        pending += own_classes(item if isinstance(item, type) else inspect.signature(item).return_annotation)
    while pending:
        if (cls := pending.pop()) in seen:
            continue
        seen.add(cls)
        pending += cls.__subclasses__() if inspect.isabstract(cls) else []
        for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
            if field.name[0] != "_":
                lines.add(f"{cls.__name__}.{field.name}")
                pending += own_classes(field.type)
        own_bases = [base for base in reversed(cls.__mro__) if base.__module__.startswith("wdrl_")]
        for name, member in {name: member for base in own_bases for name, member in vars(base).items()}.items():
            member = member.__func__ if isinstance(member, classmethod) else member
            if inspect.isfunction(member) and (name[0] != "_" or name == "__call__"):
                lines.add(f"{cls.__name__}.{name}{signature(member)}")
                pending += own_classes(inspect.signature(member, eval_str=True).return_annotation)
            elif isinstance(member, property | cached_property) and name[0] != "_":
                lines.add(f"{cls.__name__}.{name}")
                getter = member.fget if isinstance(member, property) else member.func
                pending += own_classes(inspect.signature(getter, eval_str=True).return_annotation)
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"wdrl {name} {'/'.join(p.opts + p.secondary_opts)} = {p.default}" for p in command.params}
    return sorted(lines | {f"learner {name}" for name in agents.recipes()})


def trajectory(env_id):
    env = gym.make(env_id)
    rows = [env.action_space.high.tolist(), env.reset(seed=0)[0].tolist()]
    for t in range(3):
        observation, reward, _, _, info = env.step(env.action_space.high * (t - 1) / 100)
        rows.append([*observation.tolist(), reward, info.get("regret", 0)])
    return [*rows, env.reset()[0].tolist()]


def recorded(pattern):
    return sorted(HERE.glob(pattern))


def serves(current, released):
    """Whether every call of the released signature means the same under the current one."""
    (name, _, now), (released_name, _, then) = current.partition("("), released.partition("(")
    if name != released_name or not then:
        return current == released
    now, then = (re.findall(r"(?:[^,(]|\([^)]*\))+", text[:-1].replace(", ", ",")) for text in (now, then))
    in_order = then[: then.index("*")] if "*" in then else then
    added = [each for each in now if each not in then]
    return now[: len(in_order)] == in_order and set(then) <= set(now) and all("=" in p or p == "*" for p in added)


def test_public_names_signatures_and_flags():
    current = surface()
    records = [line for file in recorded("surface*.txt") for line in file.read_text().splitlines()]
    assert [line for line in records if not any(serves(each, line) for each in current)] == []
    assert [line for line in current if line not in records] == []


@pytest.mark.parametrize(
    ("current", "holds"),
    [
        ("f(a, b=(1, 2), *, c=3)", True),
        ("f(a, b=(1, 2), d=0, *, e=1, c=3)", True),
        ("f(a, d=0, b=(1, 2), *, c=3)", False),
        ("f(a, b=(1, 2), *, c=4)", False),
        ("f(a, b=(1, 2), *, c=3, d)", False),
        ("f(a, *, b=(1, 2), c=3)", False),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(current, holds):
    assert serves(current, "f(a, b=(1, 2), *, c=3)") == holds


def test_the_reference_lists_every_public_name():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text()))
    assert {key for _, key, _ in public()} <= words


@pytest.mark.parametrize("env_id", IDS)
def test_a_seeded_trajectory(env_id):
    pinned = {
        key: rows for file in recorded("trajectories*.json") for key, rows in json.loads(file.read_text()).items()
    }
    assert set(pinned) == set(IDS)
    for row, expected in zip(trajectory(env_id), pinned[env_id], strict=True):
        close(row, expected)


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_a_stored_problem(suffix):
    p = wdrl.load_problem(STORED / f"problem.{suffix}")
    assert (p.name, p.state_names) == ("two-state", ("level", "flow"))
    assert wdrl.solve(p).cost == pytest.approx(10.96033288)


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_a_stored_controller(suffix):
    controller = wdrl.load_controller(STORED / f"controller.{suffix}")
    assert (controller.kind, controller.guarantee.radius) == ("hybrid", 0.1)
    gaps = [controller.guarantee.cost_gap, wdrl.cost_gap(controller.problem, controller.policy)]
    assert gaps == pytest.approx([1.5642e-8] * 2, rel=1e-5)


def test_a_stored_agent_acts_as_it_did_and_its_checkpoint_resumes(tmp_path):
    agent = agents.load_agent(STORED / "agent.npz")
    close(agent.predict([1.0, -2.0, 0.5])[0], json.loads((STORED / "agent-action.json").read_text()))
    settings = {key: value for key, value in agent.recipe.items() if key != "algorithm"}
    path = shutil.copy(STORED / "agent.npz", tmp_path)
    finished = agents.train(agent.problem, agent.learner, seed=agent.seed, settings=settings, path=path)
    assert (finished.curve[:10], len(finished.curve)) == (agent.curve, 20)


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_a_stored_problem_of_version_3(suffix):
    p = wdrl.load_problem(HERE / "version-3" / f"problem.{suffix}")
    assert (p.input_delay, p.control_rate_max.tolist(), p.state_max.tolist()) == (2, [0.5, np.inf], [np.inf, 3])
    assert wdrl.solve(p).cost == pytest.approx(json.loads((HERE / "version-3" / "expected.json").read_text())["cost"])


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_a_stored_problem_of_version_2(suffix):
    p = wdrl.load_problem(HERE / "version-2" / f"problem.{suffix}")
    assert (p.period, p.control_min.tolist(), p.control_max.tolist()) == (3, [-1, -np.inf], [2, 2])
    assert wdrl.solve(p).cost == pytest.approx(json.loads((HERE / "version-2" / "expected.json").read_text())["cost"])


@pytest.mark.parametrize(
    "name",
    [
        *(f"version-2/{name}" for name in ("hybrid.json", "hybrid.mat", "mpc.json", "mpc.mat", "agent.npz")),
        *(f"version-3/{name}" for name in ("mpc-margin.json", "mpc-integral.json", "mpc-integral.mat")),
    ],
)
def test_a_stored_controller_or_agent_of_a_later_version_acts_as_it_did(name):
    agent, state, actions = agents.load_agent(HERE / name), None, []
    for t in range(4):
        action, state = agent.predict(
            [0.2 * t, np.cos(2 * np.pi * t / 3), np.sin(2 * np.pi * t / 3), 1 - t / 12], state
        )
        actions.append(action)
    close(actions, json.loads((HERE / name).with_name("expected.json").read_text())[Path(name).stem], 1e-6)


def test_a_stored_agent_brings_its_robot():
    agent = agents.load_agent(HERE / "version-3/robot-agent.npz", "WDRLQ-Pendulum-v0")
    action, regret = json.loads((HERE / "version-3/expected.json").read_text())["robot-agent"]
    close(agent.predict([0.5, -1, 0.5])[0], action)
    close(agents.evaluate(agent, agent.problem, 5).regret, regret, 1e-6)


def test_a_stored_sweep_is_recognised_as_finished(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    (file,) = folder.glob("runs/*.json")
    (run,) = agents.sweep(folder / "sweep.toml", folder).standings[0].runs
    assert (run.seconds, len(run.curve)) == (json.loads(file.read_text())["seconds"], 20)
    assert list(folder.glob("runs/*")) == [file]


def test_a_stored_run_of_version_2_and_stored_results():
    assert read_result(HERE / "version-2/run.json").mean_score == pytest.approx(0.8301216)
    published = read_published(STORED / "results.json")
    assert (published.commit, published.outcomes[0].worst_case, published.outcomes[0].score) == (
        "889ee01",
        np.inf,
        0.82946,
    )


def test_a_report_keeps_its_keys(p):
    def paths(value):
        children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        return {(key, *rest) for key, child in children for rest in paths(child)} or {()}

    stored, current = json.loads((STORED / "report.json").read_text()), json.loads(solve_report(p).json())
    assert paths(stored) <= paths(current)
    np.testing.assert_allclose(current["steady_state"]["K"], stored["steady_state"]["K"])


def test_the_call_that_began_a_stored_checkpoint_resumes_it(tmp_path):
    agent = agents.load_agent(STORED / "agent.npz")
    defaults = recipe_for(agent.learner, {"surcharge": agent.recipe["surcharge"]})
    settings = {key: value for key, value in agent.recipe.items() if value != defaults[key]}
    path = shutil.copy(STORED / "agent.npz", tmp_path)
    finished = agents.train(agent.problem, agent.learner, seed=agent.seed, settings=settings, path=path)
    assert (finished.recipe, finished.curve[:10]) == (agent.recipe, agent.curve)
