"""Independent pieces of a job, done ahead on the spare cores.

The work is mostly Python and small matrices, which threads would not speed up, so the workers are processes.
They are forked: they share all that the job has loaded, and only their answers are sent. That is safe on
Linux alone. Elsewhere, and whenever a worker fails, the job does the piece itself and meets its error itself.

The standard pools do not serve: ``multiprocessing.Pool`` waits for ever for a worker that was killed, and
``ProcessPoolExecutor`` cannot stop one that is at work.
"""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import NoReturn, TypeVar

from torch import Tensor

from torchdmol import threads

_MOST = 8  # processes, the job's own included
_SET_DEATH_SIGNAL = 1  # of prctl

_Answer = TypeVar("_Answer")


@contextmanager
def in_worker_processes(
    pieces: Sequence[Callable[[], _Answer]], *, fork: bool = True
) -> Iterator[Iterator[_Answer | None]]:
    """Gives each piece's answer in turn, or ``None`` for a piece that is left to the caller, as the first is.

    Args:
        pieces: Each returns something that can be pickled, and is not ``None``.
        fork: ``False`` leaves them all to the caller.
    """
    count = min(len(pieces), threads.allowed(), _MOST) if fork and sys.platform == "linux" else 1
    with ExitStack() as started:
        pipes = [None, *(_start(pieces[k::count], started) for k in range(1, count))]
        yield (_receive(pipes[index % count]) for index in range(len(pieces)))


@contextmanager
def beside(piece: Callable[[], _Answer], *, fork: bool = True) -> Iterator[Callable[[], _Answer]]:
    """Begin one piece on a spare core, while the block runs. Gives the function that waits for its answer."""
    with in_worker_processes([piece, piece], fork=fork) as answers:
        yield lambda: piece() if (answer := list(answers)[1]) is None else answer


class Standby(ExitStack):
    """A worker that prepares on a spare core, and then runs the pieces that it is sent, until its block ends.

    A piece is pickled. It may use all of the job's cores, since the job waits for it.
    """

    _pipes: tuple[Connection, Connection | None] | None = None  # for the pieces, and for their answers

    def start(self, prepare: Callable[[], None]) -> None:
        """Fork the worker, unless that has been done or there is no spare core."""
        if self._pipes or threads.allowed() < 2 or sys.platform != "linux":
            return
        cores, (orders, sender) = threads.allowed(), multiprocessing.Pipe(duplex=False)

        def pieces() -> Iterator[Callable[[], object]]:
            prepare()
            while True:
                yield threads.at_most(cores)(pickle.loads(orders.recv_bytes()))

        with orders:
            self._pipes = self.enter_context(sender), _start(pieces(), self)

    def run(self, piece: Callable[[], _Answer]) -> _Answer:
        """The piece's answer: from the worker if it gives one, or else from this process."""
        answer = None
        if self._pipes:
            with suppress(Exception):  # the piece cannot be pickled, or the worker has died
                self._pipes[0].send_bytes(pickle.dumps(piece))
                answer = _receive(self._pipes[1])
        return piece() if answer is None else answer


def shared_out(pieces: Sequence[Callable[[], _Answer]]) -> list[_Answer]:
    """The answers of at most 256 pieces of unequal length. Each core takes the next as soon as it is free."""
    reading, writing = os.pipe()  # a queue of their numbers, with no lock for a killed worker to keep
    os.write(writing, bytes(range(len(pieces))))
    os.close(writing)

    def drain() -> dict[int, _Answer]:
        return {number: pieces[number]() for (number,) in iter(partial(os.read, reading, 1), b"")}

    answers: dict[int, _Answer] = {}
    try:
        with in_worker_processes([drain] * min(len(pieces), threads.allowed(), _MOST)) as parts:
            for part in parts:
                answers |= drain() if part is None else part
    finally:
        os.close(reading)
    return [answers[number] if number in answers else piece() for number, piece in enumerate(pieces)]


def is_small(points: Tensor) -> bool:
    """Whether fits to these ``points (N, 2)`` leave the other cores idle."""
    return points.device.type == "cpu" and len(points) < threads.LARGE_FIELD


def _start(pieces: Iterable[Callable[[], object]], started: ExitStack) -> Connection | None:
    job, (reading, writing) = os.getpid(), multiprocessing.Pipe(duplex=False)
    started.enter_context(reading)
    with writing, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of threads, whose locks no piece takes
        try:
            worker = os.fork()
        except OSError:
            return None
        if not worker:
            _work(pieces, writing, job)
    started.callback(_stop, worker)
    return reading


def _work(pieces: Iterable[Callable[[], object]], pipe: Connection, job: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)  # an orphan would keep the folder's lock
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):  # a launcher's order is for the job to obey, and only once
                signal.signal(number, signal.SIG_IGN)
        with threads.at_most(1):  # OpenMP's other threads do not survive a fork
            for piece in pieces if os.getppid() == job else ():
                answer = None
                with suppress(Exception):
                    answer = piece()
                pipe.send_bytes(pickle.dumps(answer))
    finally:
        os._exit(0)


def _receive(pipe: Connection | None) -> _Answer | None:
    try:
        return None if pipe is None else pickle.loads(pipe.recv_bytes())
    except (EOFError, OSError):
        return None


def _stop(worker: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(worker, signal.SIGKILL)
        os.waitpid(worker, 0)
