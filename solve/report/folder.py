"""Write output folders so that nothing is lost, half-written or mixed with another run's files."""

import json
import os
import re
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epiopt.errors import InputError

STAGING = ".epiopt-writing-"


@dataclass(frozen=True)
class Layout:
    """The files that one kind of run may write."""

    marker: str  # a JSON document with a "format"; the others count only while it is there
    pattern: str  # a regular expression for the relative paths of them all

    def files_in(self, directory: Path) -> list[str]:
        """Relative paths, the marker first. Links to folders are not followed."""
        names = []
        for folder, children, files in os.walk(directory):
            here = Path(folder).relative_to(directory)
            names += [(here / name).as_posix() for name in files + children]
            children[:] = [name for name in children if f"{(here / name).as_posix()}/" in self]
        owned = [name for name in names if name in self]
        return sorted(owned, key=lambda name: (name != self.marker, name))

    def __contains__(self, name: str) -> bool:
        """A folder's name ends in a slash."""
        return re.fullmatch(self.pattern, name + self.marker if name.endswith("/") else name) is not None

    def earlier(self, directory: Path) -> dict[str, Any] | None:
        """The marker of the run that the folder holds, if it holds one."""
        with suppress(OSError, ValueError, RecursionError):
            marker = json.loads((directory / self.marker).read_bytes())
            if isinstance(marker, dict) and "format" in marker:
                return marker
        return None


def check_folder(directory: Path, layout: Layout | None = None) -> None:
    """Refuse a folder that cannot be written, or where writing would replace a file that is not ours."""
    with writing_to(directory):
        nearest = next(path for path in (directory, *directory.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {directory}: {nearest} is not a folder.")
        with tempfile.TemporaryDirectory(dir=nearest, prefix=".epiopt-trial-") as trial:
            missing = directory.absolute().parts[len(nearest.absolute().parts) :]
            Path(trial, *(part for part in missing if part != "..")).mkdir(parents=True, exist_ok=True)
        if layout is not None and directory.is_dir():
            _replaceable(directory, layout)


def write_file(path: Path, content: str | bytes) -> None:
    """Write one file, all or nothing, making its folder if need be."""
    with writing_to(path), _uninterrupted():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".epiopt-file-") as staging:
            _write(Path(staging, path.name), content)
            os.replace(Path(staging, path.name), path)


def publish(directory: Path, layout: Layout, files: Mapping[str, str | bytes]) -> None:
    """Replace the folder's earlier run, if any, by these files. Other files are left alone."""
    with writing_to(directory):
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory), _uninterrupted():
            old = _replaceable(directory, layout)
            abandoned = list(directory.glob(f"{STAGING}*"))
            staging = Path(tempfile.mkdtemp(dir=directory, prefix=STAGING))
            try:
                for name, content in files.items():
                    _write(staging / "new" / name, content)
                # The marker leaves first and arrives last, so a killed process leaves no mixed result.
                new = sorted(files, key=lambda name: name == layout.marker)
                _move_all(
                    [(directory / name, staging / "old" / name) for name in old]
                    + [(staging / "new" / name, directory / name) for name in new]
                )
            finally:
                shutil.rmtree(staging, ignore_errors=True)
            for leftover in abandoned:
                shutil.rmtree(leftover, ignore_errors=True)
            for emptied in {(directory / name).parent for name in old} - {directory}:
                with suppress(OSError):
                    emptied.rmdir()


def _replaceable(directory: Path, layout: Layout) -> list[str]:
    names = layout.files_in(directory)
    cut_short = any(directory.glob(f"{STAGING}*/old"))
    ours = cut_short or layout.earlier(directory) is not None
    if foreign := [name for name in names if not ours or (directory / name).is_dir()]:
        raise InputError(
            f"{directory / foreign[0]} is not part of an earlier epiopt result, and would be replaced. "
            "Move it, or choose another folder."
        )
    return names


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror or error}.") from None


@contextmanager
def locked(directory: Path, busy: str | None = None) -> Iterator[None]:
    """Have a folder alone, where the system has locks. If it is taken, wait, or refuse with `busy`."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy else 0))
        except OSError as error:  # some network file systems have none
            if busy and isinstance(error, BlockingIOError):
                raise InputError(busy) from None
        yield
    finally:
        os.close(handle)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, frame: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
