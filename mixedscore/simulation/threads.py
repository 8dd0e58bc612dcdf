"""Hold BLAS to one thread: it rounds differently on others, and joblib varies their number."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from threading import Lock


class _SharedLimit:
    """One limit for the whole process, from the first caller's entry to the last one's exit.

    Callers that overlap would each restore what they found, and the later one finds the limit.
    Newer threadpoolctl lets only the thread that set a limit lift it, so one is kept for that.
    """

    def __init__(self) -> None:
        self._lock, self._n_callers, self._undo = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        from threadpoolctl import threadpool_limits

        with self._lock:
            if not self._n_callers:
                keeper = self._undo.enter_context(ThreadPoolExecutor(1))
                limit = keeper.submit(threadpool_limits, 1)
                self._undo.callback(keeper.submit, lambda: limit.result().restore_original_limits())
                limit.result()
            self._n_callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_callers -= 1
            if not self._n_callers:
                self._undo.close()


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, limited only once loaded)
    from threadpoolctl import threadpool_limits

    # The second limit is for libraries that keep a number for each calling thread.
    with _SHARED_LIMIT, threadpool_limits(1):
        yield
