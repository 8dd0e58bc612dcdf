"""A progress bar that costs nothing until a run turns out to be long."""

import sys
from collections.abc import Callable
from time import monotonic
from typing import Any, Self, TypeAlias

from mixedscore.errors import MixedScoreError

Advance: TypeAlias = Callable[[int], None]
PATIENCE = 3.0  # seconds before an unasked-for bar appears


class Progress:
    """A context manager, so that Ctrl-C leaves no bar behind."""

    def __init__(self, total: int, show: bool | None, label: str, unit: str = "draw") -> None:
        if show not in (None, True, False):
            raise MixedScoreError(f"progress must be None, True or False, not {show!r}.")
        self._options = {"total": total, "desc": label, "unit": unit, "leave": False}
        self._due = monotonic() + (PATIENCE if show is None else 0 if show else float("inf"))
        self._done = 0
        self._bar: Any = None

    def __enter__(self) -> Self:
        self.advance(0)
        return self

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif monotonic() >= self._due and _has_stderr():
            from tqdm import tqdm

            self._bar = tqdm(initial=self._done, **self._options)

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _has_stderr() -> bool:
    """A windowed program has none, and a daemon may have closed it."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)
