import ast
import importlib.metadata
import importlib.util
import os
import shutil
import subprocess
import sys
import tomllib
from functools import cache

import pytest
from support import ROOT

import wdrl_gym

TOP_LEVEL = {"wdrl_gym": "wdrl_gym", "agents": "wdrl_agents", "scripts": "wdrl_scripts"}
PACKAGES = ("problem", "io", "solver", "robots", "simulation", "envs", "analysis", "design", "plots")
ORDER = [
    *(f"wdrl_gym.{package}" for package in (*PACKAGES[:4], "loading", *PACKAGES[4:])),
    "wdrl_agents",
    "wdrl_scripts",
]


def layer(module):
    return next((i for i, name in enumerate(ORDER) if f"{module}.".startswith(f"{name}.")), -1)


def scan():
    for folder, top in TOP_LEVEL.items():
        for file in (ROOT / folder).rglob("*.py"):
            module = ".".join([top, *file.relative_to(ROOT / folder).with_suffix("").parts])
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Import):
                    yield from ((module, alias.name) for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    base = importlib.util.resolve_name(
                        "." * node.level + (node.module or ""), module.rpartition(".")[0]
                    )
                    yield from ((module, f"{base}.{alias.name}") for alias in node.names)


@cache
def imports():
    return list(scan())


def test_imports_go_one_way():
    pairs = imports()
    assert len(pairs) > 500
    assert [(module, used) for module, used in pairs if layer(used) > layer(module)] == []
    heavy = {module for module, used in pairs if used.startswith(("torch", "stable_baselines3"))}
    assert {module.rpartition(".")[0] for module in heavy} == {
        f"wdrl_agents.learners.{each}" for each in ("deep", "legacy")
    }


def offered(package):
    stub = ast.parse((ROOT / "wdrl_gym" / package / "__init__.pyi").read_text())
    return {f"wdrl_gym.{package}.{alias.name}" for node in stub.body for alias in node.names}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_is_entered_only_through_the_names_that_it_lists(package):
    inside = f"wdrl_gym.{package}."
    taken = {used for module, used in imports() if used.startswith(inside) and not module.startswith(inside)}
    assert taken
    assert taken - offered(package) == set()
    top = importlib.import_module(f"wdrl_gym.{package}")
    assert all(hasattr(top, name.removeprefix(inside)) for name in offered(package))


@pytest.mark.parametrize(
    ("libraries", "packages"),
    [
        (("gymnasium", "pettingzoo"), {"envs", "registration", "loading"}),
        (("pathlib",), {"io", "design", "compiled", "loading", "robots"}),
    ],
)
def test_each_job_stays_in_its_packages(libraries, packages):
    users = {module for module, used in imports() if used.startswith(libraries) and module.startswith("wdrl_gym.")}
    assert {module.split(".")[1] for module in users} == packages


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import wdrl_gym, wdrl_agents", "numba matplotlib torch scipy"),
        ("import wdrl_scripts.cli", "numpy gymnasium"),
        ("import wdrl_agents as a; a.evaluate(a.LQGAgent('two-state'), 'two-state', 2); a.train", "matplotlib torch"),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, absent):
    loaded = python(f"{code}\nimport sys; print(*sys.modules)", check=True).stdout.split()
    assert not set(loaded) & set(absent.split())


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("stable_baselines3", "rl", "from wdrl_agents import train; train('two-state')"),
        ("pettingzoo", "game", "from wdrl_gym.envs import GameEnv; GameEnv()"),
        ("distributed", "cluster", "from wdrl_agents.sweeps.workers import on_cluster; next(on_cluster(0, [], ''))"),
    ],
)
def test_a_missing_extra_gives_the_install_command(module, extra, call):
    last = python(f"import sys; sys.modules['{module}'] = sys.modules['torch'] = None\n{call}").stderr.splitlines()[-1]
    assert f'MissingExtraError: {module} is not installed: run pip install ".[{extra}]"' in last


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "wdrl_gym", tmp_path / "wdrl_gym", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in ("", "solver/core"):
        (tmp_path / "wdrl_gym" / folder / "__pycache__").touch()  # A file in the way stops root too.
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    code = "import wdrl_gym as w; print(w.__file__, round(w.solve(w.load_problem('two-state')).cost, 4))"
    assert python(code, cwd=tmp_path, env=environment).stdout.split() == [
        str(tmp_path / "wdrl_gym/__init__.py"),
        "10.9603",
    ]
    assert not list(tmp_path.rglob("*.nbi"))


def test_every_folder_is_installed_and_small():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {file.parent for top in TOP_LEVEL for file in (ROOT / top).rglob("*.py")}
    parts = [folder.relative_to(ROOT).parts for folder in folders]
    assert sorted(listed) == sorted(".".join([TOP_LEVEL[top], *rest]) for top, *rest in parts)
    assert max(len(list(folder.glob("*.py"))) for folder in folders) <= 13


def test_the_version_is_the_installed_one():
    assert wdrl_gym.__version__ == importlib.metadata.version("wdrl-gym")
