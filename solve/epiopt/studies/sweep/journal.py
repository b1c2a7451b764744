"""A sweep's folder: what it is a sweep of, and a line for every solve that has finished."""

import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

from epiopt.formats.folder import FILE_STAGING, check_folder, locked, write_file, writing_to
from epiopt.problem.errors import InputError
from epiopt.studies.sweep.records import Answer, Task

MANIFEST = "sweep.json"
JOURNAL = "journal.jsonl"
SEEDS = "seeds"
FORMAT = 1
_DIFFERENCES = {
    "files": "another problem, or its files have been edited since",
    "points": "other points",
    "parameters": "other values of --set",
    "settings": "other settings",
}


def check_sweep_folder(directory: Path) -> dict[str, Any] | None:
    """The manifest of the sweep that the folder holds. A folder that holds anything else is refused."""
    check_folder(directory)
    names = sorted(path.name for path in directory.iterdir()) if directory.is_dir() else []
    with suppress(OSError, ValueError, RecursionError):
        manifest = json.loads((directory / MANIFEST).read_bytes())
        if isinstance(manifest, dict) and manifest.get("format") == FORMAT and "files" in manifest:
            return manifest
    if visible := [name for name in names if not name.startswith(".")]:
        raise InputError(
            f"{directory} is not empty (it holds {visible[0]}), and is not the folder of a sweep that this "
            "epiopt can resume. Choose an empty or a new folder."
        )
    return None


def require_same(directory: Path, manifest: Mapping[str, Any]) -> bool:
    """Whether the folder already holds this sweep. One that holds another is refused."""
    if (earlier := check_sweep_folder(directory)) is None:
        return False
    for name, difference in _DIFFERENCES.items():
        if earlier.get(name) != manifest[name]:
            raise InputError(f"{directory} holds a different sweep: {difference}. Choose another folder.")
    return True


class Journal:
    def __init__(self, directory: Path, file: IO[bytes]) -> None:
        self._seeds, self._file = directory / SEEDS, file
        self.stored = {path.name for path in self._seeds.glob("*") if re.fullmatch(r"\d+-\d+", path.name)}
        self.serial = 0  # of the next line

    def entries(self, points: int) -> Iterator[tuple[int, Task, Answer]]:
        """The earlier solves that need no second try. A line that was cut short is passed over."""
        self._file.seek(0)
        line = b"\n"
        for line in self._file:
            self.serial += 1
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                task, answer = Task(**entry["task"]), Answer(**entry["answer"])
                if task.point in range(points) and not answer.transient:
                    yield entry["serial"], task, answer
        if not line.endswith(b"\n"):
            self._file.write(b"\n")

    def append(self, task: Task, answer: Answer, seeds: Mapping[str, bytes]) -> None:
        """The seeds go first, so that a line never names one that is not there."""
        for name, seed in seeds.items():
            self._seeds.mkdir(exist_ok=True)
            (self._seeds / name).write_bytes(seed)
            self.stored.add(name)
        entry = {"serial": self.serial, "task": asdict(task), "answer": vars(replace(answer, seeds=[]))}
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()
        self.serial += 1

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def seed(self, name: str | None) -> bytes | None:
        with suppress(OSError):
            return (self._seeds / str(name)).read_bytes() if name in self.stored else None
        return None

    def discard(self, names: list[str]) -> None:
        for name in names:
            self.stored.remove(name)
            (self._seeds / name).unlink(missing_ok=True)

    def finish(self) -> None:
        self.discard(list(self.stored))
        with suppress(OSError):
            self._seeds.rmdir()


@contextmanager
def open_journal(directory: Path, manifest: Mapping[str, Any]) -> Iterator[Journal]:
    """Claim the folder for this sweep, and for this process alone."""
    with writing_to(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory, busy=f"Another sweep is running in {directory}."):
            if not require_same(directory, manifest):
                write_file(directory / MANIFEST, json.dumps(manifest) + "\n")
            for leftover in directory.glob(f"{FILE_STAGING}*"):
                shutil.rmtree(leftover, ignore_errors=True)
            with (directory / JOURNAL).open("a+b") as file:
                yield Journal(directory, file)
