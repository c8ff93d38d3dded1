"""Keep a folder of run results as one file:  python benchmarks/archive.py pack|unpack ARCHIVE FOLDER

An archive is JSON Lines. Each line holds the content of one result file, with its format and version, and that
file's name under the key "file".
"""

import json
import sys
from pathlib import Path

from wdrl_gym.io import to_json, write_file


def pack(archive: Path, folder: Path) -> None:
    """Move the folder's results into the archive. A copy left behind would bring back a line that is deleted."""
    files = sorted(folder.glob("*.json"))
    if not files:
        sys.exit(f"{folder} holds no results, so {archive} is left as it is.")
    runs = [{"file": file.name, **json.loads(file.read_text())} for file in files]
    write_file(archive, "".join(f"{json.dumps(run)}\n" for run in runs))
    for file in files:
        file.unlink()


def unpack(archive: Path, folder: Path) -> None:
    """Add the archive's results, if it exists, to those that an interrupted run left in the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    for line in archive.read_text().splitlines() if archive.exists() else []:
        run = json.loads(line)
        file = folder / run.pop("file")
        file.write_text(to_json("run", run))


if __name__ == "__main__":
    action, archive, folder = sys.argv[1:]
    {"pack": pack, "unpack": unpack}[action](Path(archive), Path(folder))
