"""The files that a problem is made of: whether they have changed, and copies for other machines."""

import hashlib
import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from epiopt.problem.errors import InputError
from epiopt.reading.sources.bundled import first_edition
from epiopt.studies.pool import clean_ups
from epiopt.studies.sweep.records import Shipment

_UNPACKED: dict[str, tempfile.TemporaryDirectory[str]] = {}


class Files:
    """Their contents when the sweep began."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._stamps = {path: _stamp(path) for path in paths}
        self._contents = {path: _read(path) for path in paths}
        # Without their paths, so that a project can be moved and its sweep resumed.
        digests = sorted(first_edition(hashlib.sha256(text).hexdigest()) for text in self._contents.values())
        self.digest = hashlib.sha256("".join(digests).encode()).hexdigest()

    def require_unchanged(self) -> None:
        for path, stamp in self._stamps.items():
            if (now := _stamp(path)) != stamp:
                if now is None or _read(path) != self._contents[path]:
                    raise InputError(
                        f"{path} changed during the sweep, which has stopped so as not to mix two problems. "
                        "Restore the file to resume, or start again in another folder."
                    )
                self._stamps[path] = now

    def shipment(self, problem: str) -> Shipment:
        return Shipment(self.digest, problem, os.getcwd(), self._through_links() | self._contents)

    def _through_links(self) -> dict[str, bytes]:
        """The same files under the names that symbolic links beside them give."""
        found = {}
        for folder in {Path(path).parent for path in self._contents}:
            with suppress(OSError, RuntimeError):
                for link in filter(Path.is_symlink, folder.iterdir()):
                    for path, content in self._contents.items():
                        if Path(path).is_relative_to(target := link.resolve()):
                            found[str(link / Path(path).relative_to(target))] = content
        return found


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def unpack(shipment: Shipment) -> tuple[str, str]:
    """Rebuild the user's folders under a temporary root and work there. Returns the problem and root."""
    name = shipment.digest + shipment.problem + shipment.folder
    if name not in _UNPACKED:
        clean_up()
        _UNPACKED[name] = tempfile.TemporaryDirectory(prefix="epiopt-sweep-")
        root = Path(_UNPACKED[name].name).resolve()
        for path, content in shipment.contents.items():
            if path.lower().endswith((".toml", ".py")):
                content = _redirected(content, shipment, root)
            _under(root, path).parent.mkdir(parents=True, exist_ok=True)
            _under(root, path).write_bytes(content)
        _under(root, shipment.folder).mkdir(parents=True, exist_ok=True)
        os.chdir(_under(root, shipment.folder))
    root = Path(_UNPACKED[name].name).resolve()
    return str(_under(root, shipment.problem)), str(root)


def clean_up() -> None:
    while _UNPACKED:
        os.chdir(tempfile.gettempdir())
        _UNPACKED.popitem()[1].cleanup()


clean_ups.append(clean_up)


def _under(root: Path, path: str) -> Path:
    return root.joinpath(
        *(part for part in path.replace("\\", "/").replace(":", "").split("/") if part != "..")
    )


def _redirected(content: bytes, shipment: Shipment, root: Path) -> bytes:
    """With each quoted absolute path of a shipped file, or of its folder, pointing at the copy."""
    paths = {*shipment.contents, *(os.path.dirname(path) for path in shipment.contents)} - {"/"}
    for path in paths:
        for quote in "\"'":
            copy = _under(root, path).as_posix()
            content = content.replace(os.fsencode(quote + path + quote), os.fsencode(quote + copy + quote))
    return content
