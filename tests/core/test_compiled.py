import os
import subprocess
import sys

import pytest

FILES = {
    "units.py": "SCALE = 2",
    "inner/scaled.py": """
from wdrl_gym.compiled import helper
from ..units import SCALE

@helper()
def scaled(x):
    return SCALE * x
""",
    "outer/total.py": """
from wdrl_gym.compiled import compiled
from ..inner.scaled import scaled

@compiled()
def total(x):
    return scaled(x) + 1
""",
}


def test_the_cache_follows_a_change_in_another_folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / "sample" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sample" / name).write_text(text)

    def result_and_cache_hits():
        code = "from sample.outer.total import total; print(total(10), len(total.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert result_and_cache_hits() == ["21", "0"]
    assert result_and_cache_hits() == ["21", "1"]
    (tmp_path / "sample/units.py").write_text("SCALE = 3")
    assert result_and_cache_hits() == ["31", "0"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_of_compiling_once_and_never_of_a_cache_hit(is_terminal, tmp_path):
    code = (
        f"import sys; sys.stderr.isatty = lambda: {is_terminal}\n"
        "from wdrl_gym.compiled import compiled_row_index as f; f.compile('(i8, i8)'); f.compile('(i4, i4)')"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    ]
    assert [run.stderr.count("is compiling") for run in runs] == [is_terminal, 0]


def test_without_the_compiler_the_solver_runs_and_an_environment_is_refused():
    code = (
        "import gymnasium, wdrl_gym as w; print(round(w.solve(w.load_problem('two-state')).cost, 4))\n"
        "gymnasium.make('WDRLQ-Train-v0')"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert run.stdout == "10.9603\n"
    assert "InputError: NUMBA_DISABLE_JIT is set" in run.stderr.splitlines()[-1]
