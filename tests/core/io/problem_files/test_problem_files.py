import json

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from support import close, random_problem, scalar

import wdrl_gym as wdrl

TYPED = """
A = [[1, 1], [0, 1]]
B = [0, 1]
Xi = [[1], [0]]
Q = [1, 2]
R = 3
penalty = 50
horizon = 1e1
initial_mean = [[1], [2]]
samples = [-1, 0, 2]
"""
MEANT = {"A": [[1, 1], [0, 1]], "B": [[0], [1]], "Xi": [[1], [0]], "Q": np.diag([1, 2]), "R": [[3]], "penalty": 50}
MEANT |= {"horizon": 10, "initial_mean": [1, 2], "samples": [[-1], [0], [2]], "name": "plant"}


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8", name="plant.toml"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return wdrl.load_problem(tmp_path / name)

    return write_and_load


@pytest.mark.parametrize("suffix", [".toml", ".json", ".npz", ".mat"])
@pytest.mark.parametrize(
    "problem",
    [
        wdrl.load_problem("two-area-grid"),
        scalar(penalty=np.inf, name='a "b"\n\U0001f600', state_names=["h (cm)"]),
        *(random_problem(seed, 3, stagewise=True) for seed in range(4)),
    ],
)
def test_round_trip(tmp_path, suffix, problem):
    assert wdrl.load_problem(wdrl.save_problem(problem, tmp_path / f"saved{suffix}")) == problem


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_what_people_type(load, tmp_path, encoding):
    assert load(f"# d\u00e9bit\n{TYPED}".replace("\n", "\r\n"), encoding) == wdrl.Problem(**MEANT)
    assert gym.make("WDRLQ-v0", problem=str(tmp_path / "plant.toml")).action_space.shape == (1,)


def test_matlabs_own_shapes(tmp_path):
    keys = MEANT | {"Q": [[1, 2]], "samples": [[-1, 0, 2]], "horizon": 10.0}
    scipy.io.savemat(tmp_path / "plant.mat", keys)
    assert wdrl.load_problem(tmp_path / "plant.mat") == wdrl.Problem(**MEANT)


def test_matrices_and_samples_beside_the_file(load, tmp_path):
    (tmp_path / "A.csv").write_text(",x1,x2\n0,1,1\n1,0,1\n")
    (tmp_path / "Q.csv").write_text("1,0\n0,2\n")
    np.save(tmp_path / "B.npy", [0, 1])
    (tmp_path / "log.csv").write_text("day,wind,rain\n1,-1,5\n2,0,7\n3,2,6\n")
    text = TYPED.replace("[[1, 1], [0, 1]]", '"A.csv"').replace("B = [0, 1]", 'B = "B.npy"')
    text = text.replace("[-1, 0, 2]", '{file = "log.csv", columns = ["wind"]}')
    text = text.replace("Q = [1, 2]", 'Q = {file = "Q.csv", decimal = "."}')
    assert load(text) == wdrl.Problem(**MEANT, disturbance_names=["wind"])


def test_continuous_time(load):
    p = load(TYPED.replace("[[1, 1], [0, 1]]", "[[0, 1], [0, 0]]") + "continuous = true\nsample_time = 2")
    close(np.hstack([p.A, p.B, p.Xi]), [[1, 2, 2, 2], [0, 1, 2, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TYPED + "Q_f = 1", "Did you mean 'Qf'"),
        (TYPED.replace("penalty", "lambda"), "Did you mean 'penalty'"),
        (TYPED.replace("R = 3", ""), "has no R"),
        (TYPED.replace("R = 3", 'R = "3"'), "Write numbers unquoted"),
        (TYPED + "sample_time = 1", "both continuous = true and sample_time"),
        (TYPED + "continuous = true", "both continuous = true and sample_time"),
        (TYPED + "format_version = 4", "Upgrade wdrl-gym"),
        (TYPED + "oops", "not a valid TOML file"),
        (TYPED.replace("[-1, 0, 2]", '{file = "x.csv", colums = "a"}'), "Did you mean 'columns'"),
        (TYPED.replace("[-1, 0, 2]", '"x.csv"'), "Cannot read"),
    ],
)
def test_mistakes_are_named(load, text, message):
    with pytest.raises(wdrl.InputError, match=message):
        load(text)


def test_a_repeated_json_key_is_refused(load):
    with pytest.raises(wdrl.InputError, match="'A' is given 2 times"):
        load(json.dumps({"A": 1})[:-1] + ', "A": 2}', name="plant.json")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "plant.npz", A=np.array([{}], dtype=object))
    np.save(tmp_path / "w.npy", np.array([{}], dtype=object))
    for read, name in ((wdrl.load_problem, "plant.npz"), (wdrl.read_samples, "w.npy")):
        with pytest.raises(wdrl.InputError, match="Object arrays cannot be loaded"):
            read(tmp_path / name)


def test_a_mistyped_preset():
    with pytest.raises(wdrl.InputError, match="Did you mean 'two-state'"):
        wdrl.load_problem("two_state")
