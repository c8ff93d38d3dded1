import json

import numpy as np
import pytest
import scipy.io
from support import scalar

import wdrl_gym as wdrl
from wdrl_agents import evaluate, load_agent


@pytest.mark.parametrize("suffix", [".json", ".mat"])
@pytest.mark.parametrize("keys", [{"kind": "optimal"}, {"kind": "stationary"}, {"kind": "hybrid", "q": 3}])
@pytest.mark.parametrize(
    "problem", [wdrl.load_problem("quadruple-tank", horizon=10**9), scalar(penalty=np.inf, name="=\u00e9<b>")]
)
def test_a_controller_comes_back_whole(tmp_path, suffix, keys, problem):
    path = tmp_path / f"controller{suffix}"
    written, read = wdrl.export_controller(problem, path, **keys, radius=0.1), wdrl.load_controller(path)
    assert (read.problem, read.kind, read.guarantee) == (problem, keys["kind"], written.guarantee)
    np.testing.assert_array_equal(read.policy.K, written.policy.K)
    np.testing.assert_array_equal(read.policy.k, written.policy.k)
    assert wdrl.worst_case_cost(problem, load_agent(path).policy) == pytest.approx(read.guarantee.worst_case_cost)
    assert path.stat().st_size < 200_000


def test_the_files_can_be_used_without_the_library(p, tmp_path):
    wdrl.export_controller(p, tmp_path / "c.json", "hybrid", q=4)
    wdrl.export_controller(p, tmp_path / "c.mat", "hybrid", q=4)
    document, matlab = json.loads((tmp_path / "c.json").read_text()), scipy.io.loadmat(tmp_path / "c.mat")
    for t in (0, 75, 76, 79):
        i = max(t - (document["horizon"] - len(document["K"])), 0)
        K, k = wdrl.hybrid_policy(p, 4).gains(t)
        assert document["K"][i] == matlab["K"][:, :, i].tolist() == K.tolist()
        assert document["k"][i] == matlab["k"][:, i].tolist() == k.tolist()


def test_it_loads_as_an_agent_for_its_own_problem_only(p, tmp_path):
    wdrl.export_controller(p, tmp_path / "c.json")
    assert evaluate(load_agent(tmp_path / "c.json"), p, 10).regret < 1e-25
    with pytest.raises(wdrl.InputError, match="needs"):
        load_agent(tmp_path / "c.json", "six-state")
    with pytest.raises(wdrl.InputError, match="'wdrl-gym controller' file, where"):
        wdrl.load_problem(tmp_path / "c.json")


def test_a_failed_write_leaves_the_old_file(p, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "c.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(wdrl.InputError, match="No space left"):
        wdrl.export_controller(p, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
