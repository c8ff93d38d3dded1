"""Writing a problem out, as a commented file to start from or as data."""

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Problem, checked, follows, require_no_robot
from ..files.documents import write_document
from ..files.filesystem import PathLike, write_file
from ..files.versions import stamp, version_for

_PREAMBLE = """\
# x[t+1] = A x[t] + B u[t] + Xi w[t], at the cost x'Qx + u'Ru a stage and x'Qf x at the end.
# A matrix is a list of rows, or the name of a CSV, xlsx or NPY file beside this one.
# For a model dx/dt = A x + B u + Xi w, add:  continuous = true  and  sample_time = 0.1
"""
_COMMENTS = {
    "A": "The plant: states x states.",
    "B": "States x controls.",
    "Xi": "States x disturbances.",
    "Q": "Weights: a matrix, a diagonal or one number. Qf, for the last state, is Q unless given.",
    "R": "Must be positive definite, unless every control changes a later cost.",
    "S": "States x controls. A stage also costs 2 x'Su.",
    "input_delay": "A control acts so many stages after it is chosen.",
    "control_rate_max": "The most that a control can change in one stage.",
    "state_min": "Soft limits of the states, which MPC plans for.",
    "penalty": "The adversary's price for moving the samples. Lower is more robust; inf is plain LQG.",
    "horizon": "The number of stages.",
    "samples": 'One measured disturbance a row. Or:  samples = {file = "log.csv", columns = ["a", "b"]}',
    "initial_mean": "The first state is Gaussian. Its mean and covariance are zero unless given.",
    "period": "Data with this many rows repeat: stage t uses row t % period.",
    "state_reference": "Set points: one vector, a cycle, or a row for each stage. The cost is of the distance to them.",
    "known_input": "Added to the next state: one vector, a cycle, or a row for each stage.",
    "control_min": "Limits of the controls; -inf and inf mean none.",
    "C": "Sensors x states. The controller sees only C x, plus Gaussian noise of covariance sensor_cov.",
}


def save_problem(problem: Problem, path: PathLike) -> Path:
    """Write a file that `load_problem` reads back exactly: commented TOML, or JSON, NPZ or MAT."""
    keys, target = checked(problem).to_dict(), Path(path)
    require_no_robot(problem, "A problem file")
    if problem._law.log is not None and not follows(problem._law.log).all():
        logging.getLogger("wdrl_gym").info(f"{target} holds the samples without their times, so its log shows no gaps.")
    if target.suffix.lower() in (".json", ".npz", ".mat"):
        return write_document(target, "problem", keys, version_for(problem))
    if target.suffix.lower() != ".toml":
        raise InputError(f"{target} must end in .toml, .json, .npz or .mat.")
    lines = [_PREAMBLE]
    for key, value in (stamp("problem", version_for(problem)) | keys).items():
        if key in _COMMENTS:
            lines.append(f"\n# {_COMMENTS[key]}")
        lines.append(f"{key} = {_toml(value)}")
    return write_file(target, "\n".join(lines) + "\n")


def _toml(value: Any, indent: str = "") -> str:
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return "[\n" + "".join(f"{indent}  {_toml(row, indent + '  ')},\n" for row in value) + f"{indent}]"
    if isinstance(value, str | tuple):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)
