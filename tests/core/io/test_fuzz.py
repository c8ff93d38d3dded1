"""Damaged and shuffled copies of our own logs are read, or refused with an `InputError`. Nothing else may happen."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import wdrl_gym as wdrl

FILES = [path for path in sorted((Path(__file__).parent / "data").iterdir()) if path.suffix != ".toml"]
CELLS = [
    b"",
    b"nan",
    b"ERR",
    b"-1",
    b"0",
    b"1e308",
    b"-1e308",
    b"1e-320",
    b"9" * 25,
    b'"',
    b"#",
    b"time",
    b"tag",
    b"a+b",
]
CELLS += [b"24:00", b"99:99", b"0001-01-01", b"9999-12-31 23:59", b"29/02", b"1 PM", b"CEST", b"+25:00", b"\xc2\xb2"]
SETTINGS = {
    "columns": [1, 2, "2,3", "outdoor", "w", "outdoor+heater"],
    "time": [1, 2, "1,2", "1,2,3", "none"],
    "time_format": ["%Y-%m-%d %H:%M", "%H:%M", "%d/%m/%Y %z", "%m/%d %H:%M:%S"],
    "time_unit": ["s", "ns", "d"],
    "tag": [1, 2, 3, "none"],
    "differences": [1, 2],
    "hold": [1, 2],
    "missing": ["ERR", "0"],
    "decimal": [".", ","],
    "header_row": [0, 1, 2],
    "first_row": [2, 5],
    "last_row": [2, 5],
}


def damaged(data, rng):
    lines, cells = data.splitlines(keepends=True) or [b""], re.split(rb"([,;\t\n])", data)
    place, line, cell = rng.randint(0, len(data)), rng.randrange(len(lines)), rng.randrange(0, len(cells), 2)
    text = rng.choice(CELLS)
    return rng.choice(
        [
            data[:place],
            data[:place] + rng.randbytes(1) + data[place + 1 :],
            data[:place] + text + data[place + len(text) :],
            b"".join(rng.sample(lines, len(lines))),
            b"".join(lines[:1] + rng.sample(lines[1:], len(lines) - 1)),
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
            b"".join([*cells[:cell], text, *cells[cell + 1 :]]),
            re.sub(rb"(?m)(?<=\n)[^,;\t\n]+", text, data),
        ]
    )


def trial(source, seed, folder):
    """Whether a damaged copy of this file is read. The seed decides the damage and the settings."""
    rng, data = random.Random(f"{source.name} {seed}"), source.read_bytes()
    for _ in range(rng.randint(0, 3)):
        data = damaged(data, rng)
    (path := folder / source.name).write_bytes(data)
    settings = {key: rng.choice(values) for key, values in SETTINGS.items() if rng.random() < 0.08}
    resample = rng.choice([None, None, 900, 7200])
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", wdrl.WDRLWarning)
        try:
            samples = wdrl.read_samples(path, drop_missing=rng.random() < 0.5, resample=resample, **settings)
        except wdrl.InputError:
            return False
    assert samples.values.size
    assert np.isfinite(samples.values).all()
    assert samples.times is None or len(samples.times) == len(samples.values)
    return True


@pytest.mark.parametrize("source", FILES, ids=lambda path: path.name)
def test_no_file_ends_in_a_traceback(source, tmp_path):
    for seed in range(15):
        trial(source, seed, tmp_path)
