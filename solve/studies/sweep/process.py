"""A process that solves points, one at a time.

Reading a model is not thread-safe, and a model or a solver can crash, so every solve runs in one of these,
on a cluster too. It ends as soon as its parent does, however that ends.
"""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Any

from epiopt.errors import InputError
from epiopt.startup import hasten

_SERVED = {"survey": "epiopt.studies.sweep.survey", "solve_point": "epiopt.studies.sweep.point"}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Died(Exception):
    """The process ended without an answer."""


class Process:
    def __init__(self) -> None:
        self._child: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def call(self, function: str, *arguments: Any, patience: float | None = None) -> Any:
        """The result of one of the served functions. The process is killed after `patience` seconds."""
        timer = threading.Timer(min(patience or 0, threading.TIMEOUT_MAX), self._child.kill)
        timer.daemon = True
        if patience:
            timer.start()
        try:
            pickle.dump((function, pickle.dumps(arguments)), self._child.stdin)
            self._child.stdin.flush()
            result = pickle.load(self._child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            late = timer.finished.is_set()
            self.close()
            ending = (
                "was stopped, long past the time limit" if late else f"died (status {self._child.returncode})"
            )
            raise Died(f"The process that was solving it {ending}.") from None
        finally:
            timer.cancel()
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        with suppress(OSError, ValueError):
            self._child.stdin.close()
        try:
            self._child.wait(1)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()
        self._child.stdout.close()


def _serve() -> None:
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a model prints must not enter the conversation
    calls: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(inbox))
        try:
            if shipping := sys.modules.get("epiopt.studies.sweep.shipping"):
                shipping.clean_up()
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    hasten()
    import_module(_SERVED["solve_point"])  # while the parent is still getting ready
    gc.freeze()  # every model leaves cycles behind, and collecting them need not walk the libraries
    while True:
        name, arguments = calls.get()
        try:
            result = getattr(import_module(_SERVED[name]), name)(*pickle.loads(arguments))
        except InputError as error:
            result = InputError(str(error))
        except Exception as error:
            result = RuntimeError(f"{type(error).__name__}: {error}")
        with suppress(OSError):  # the parent has gone, and the listener is about to end this process
            pickle.dump(result, outbox)
            outbox.flush()


if __name__ == "__main__":
    _serve()
