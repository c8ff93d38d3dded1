import subprocess
import sys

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
