"""Telling a launcher's signal to stop from the failure of a computation.

A signal's handler raises at whichever line happens to be running. submitit's raises a ``RuntimeError`` at the
time limit, which the nearest ``except`` would take for a fault of the input or of one realization.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any


class Stopped(BaseException):
    """A signal's handler raised. Like ``KeyboardInterrupt``, this passes every ``except Exception``."""


@contextmanager
def stoppable() -> Iterator[None]:
    """Within the block, an exception from any handler that is already installed becomes ``Stopped``."""
    main = threading.current_thread() is threading.main_thread()  # handlers run in no other
    installed = {number: signal.getsignal(number) for number in signal.valid_signals() if main}
    handlers = {number: handler for number, handler in installed.items() if callable(handler)}
    try:
        for number, handler in handlers.items():
            signal.signal(number, partial(_handle, handler))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _handle(handler: Callable[[int, FrameType | None], Any], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except Exception as error:
        raise Stopped(str(error) or type(error).__name__) from error
