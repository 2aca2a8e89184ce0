"""How many threads a piece of work gets.

Most of our matrices are small. A second thread gains nothing on them, and on a busy machine it costs a great
deal, because each operation waits for a thread that is not running. So the public verbs run on one thread,
and only large work takes the number that the caller has set.

``torch.set_num_threads`` is never called: it would change the caller's process for good. The limits are those
of OpenMP and MKL, which hold for the calling thread alone, and of NumPy's BLAS. All are put back afterwards.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import torch
from threadpoolctl import ThreadpoolController
from torch import Tensor

LARGE_MATRIX = 400  # rows
LARGE_FIELD = 200_000  # points. So many are worth the other cores, and too many to keep spare tables of
_WORTH_A_WORKER = 64  # rows; below this, starting the pool costs more than it saves

_Arguments = ParamSpec("_Arguments")
_Part = TypeVar("_Part")
_Result = TypeVar("_Result")
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)
_blas = threading.Lock()  # its limit holds for the whole process, so only one caller may set and restore it


def allowed() -> int:
    """The caller's own number of threads, whatever limit is in force."""
    return _allowed.get() or torch.get_num_threads()


@contextmanager
def threads(*, large: bool = False) -> Iterator[None]:
    """Within the block, use one thread; or, for ``large`` work, as many as are allowed."""
    most = allowed()
    with _limited(most if large else 1, most):
        yield


@contextmanager
def at_most(count: int) -> Iterator[None]:
    """Within the block, use one thread, and allow large or independent work no more than ``count``."""
    with _limited(1, count):
        yield


def single_threaded(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run a function on one thread, but for the large work within it."""

    @wraps(function)
    def on_one_thread(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with threads():
            return function(*args, **kwargs)

    return on_one_thread


def map_stacks(function: Callable[[Tensor], Tensor], matrices: Tensor) -> Tensor:
    """A batched ``function`` of ``matrices (B, n, n)``, with one stack of two or more for each core.

    This is for the likes of ``torch.linalg.eig``, which takes a batch but goes through it on one core.
    """
    workers = min(len(matrices) // 2, allowed())
    if workers < 2 or matrices.device.type != "cpu" or matrices.shape[-1] < _WORTH_A_WORKER:
        return function(matrices)
    return torch.cat(map_threads(function, matrices.detach().tensor_split(workers)))


def map_threads(
    function: Callable[[_Part], _Result], parts: Sequence[_Part], is_large: bool = True
) -> list[_Result]:
    """A ``function`` that releases the GIL, of each part: on all allowed threads if the work is large."""
    if not is_large or (workers := min(len(parts), allowed())) < 2:
        return [function(part) for part in parts]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(single_threaded(function), parts))


@contextmanager
def _limited(count: int, most: int) -> Iterator[None]:
    with ExitStack() as undo:
        undo.callback(_allowed.reset, _allowed.set(most))
        if torch.get_num_threads() != count:  # this call also makes torch set up a new thread, before we do
            undo.enter_context(_pools("openmp").limit(limits=count))
            with suppress(OSError, AttributeError):  # a build without MKL
                set_mkl = _torch_library().MKL_Set_Num_Threads_Local
                undo.callback(set_mkl, set_mkl(count))
        if _blas.acquire(blocking=False):
            undo.callback(_blas.release)
            undo.enter_context(_pools("blas").limit(limits=1))
        yield


@cache
def _pools(kind: str) -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api=kind)


@cache
def _torch_library() -> ctypes.CDLL:
    return ctypes.CDLL(str(Path(torch.__file__).parent / "lib" / "libtorch_cpu.so"))
