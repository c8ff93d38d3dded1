import os
import subprocess
import sys

import pytest

import wdrl_gym as wdrl
from wdrl_gym.io import to_json

pytestmark = pytest.mark.skipif(
    sys.platform != "linux", reason="links, modes and file names of bytes are tested on Linux"
)


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_link_and_its_permissions_stay(p, tmp_path, link):
    target = tmp_path / "target.json"
    target.touch()
    target.chmod(0o640)  # Neither the default mode nor that of the temporary file.
    getattr(tmp_path / "link.json", link)(target)
    wdrl.export_controller(p, tmp_path / "link.json")
    assert wdrl.load_controller(target).problem == p
    assert (target.stat().st_mode & 0o777, (tmp_path / "link.json").samefile(target)) == (0o640, True)


def test_names_that_the_output_cannot_spell(p, tmp_path):
    file = tmp_path / os.fsdecode(b"pl\xe4nt.json")
    keys = p.replace(state_names=["\u03b8", "\u03c9"], horizon=5).to_dict()
    file.write_text(to_json("problem", {key: value for key, value in keys.items() if key != "name"}))
    (tmp_path / "\u03bb.csv").write_text("\u03b1,b\n1,2\n3,5\n", "utf-8")
    flags = ["--samples", "\u03bb.csv", "--save", "saved.toml", "--out", "report"]
    command = [sys.executable, "-m", "wdrl_scripts", "solve", file, *flags]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert run.returncode == 0, run.stderr
    assert wdrl.load_problem(tmp_path / "saved.toml").name == "pl\\udce4nt"
