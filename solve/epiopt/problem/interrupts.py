"""Ctrl-C that is never lost, and a time limit that holds wherever Ctrl-C does.

CasADi and IPOPT discard a KeyboardInterrupt that is raised inside them, or turn it into an ordinary failure.
So a press also sets a flag, which outlives the exception.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

CLOCK: ContextVar[Callable[[], None]] = ContextVar("clock", default=lambda: None)


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C, it is no error of the code that it passes through."""


@dataclass
class _Handler:
    pressed: bool = False
    postponed: bool = False

    def __call__(self, *_: object) -> None:
        insistent, self.pressed = self.pressed, True
        if insistent or not self.postponed:
            raise KeyboardInterrupt


def _current() -> object:
    """The handler of Ctrl-C, which concerns only the main thread."""
    return signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None


def _check_press() -> None:
    if isinstance(handler := _current(), _Handler) and handler.pressed:
        raise KeyboardInterrupt


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if a press is waiting or has been swallowed, and OutOfTime if time is up."""
    _check_press()
    CLOCK.get()()


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C the block ends in KeyboardInterrupt, unless the program has a handler of its own."""
    if _current() is not signal.default_int_handler:
        yield
        return
    handler = _Handler()
    try:
        signal.signal(signal.SIGINT, handler)
        yield
    finally:
        handler.postponed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if handler.pressed:
            raise KeyboardInterrupt from None


@contextmanager
def postponed_interrupt() -> Iterator[None]:
    """For compiled libraries: a first press waits for the next check, or for the end of the block."""
    with interruptible():
        handler = _current()
        if not isinstance(handler, _Handler) or handler.postponed:
            yield
            return
        handler.postponed = True
        try:
            yield
        finally:
            handler.postponed = False
            _check_press()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off every Ctrl-C, and termination too, until the block is over."""
    if _current() is None:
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
