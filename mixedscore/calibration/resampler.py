"""What every way of finding a null distribution provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from mixedscore.errors import Note
from mixedscore.scores.compared import Compared
from mixedscore.scores.score import Score

Advance: TypeAlias = Callable[[int], None]

_BATCH_NUMBERS = 60_000  # rows x draws: a few such arrays stay in the processor's cache
_MOST_NUMBERS = 8_000_000
_MOST_HELD = 32_000_000


class Resampler(ABC):
    def __init__(self, compared: Compared, rng: np.random.Generator) -> None:
        self.compared = compared
        self.observed = compared.observed
        self.rng = rng

    @property
    def counterparts(self) -> dict[str, Score]:
        """The observed scores whose suprema are compared with those of the draws."""
        return self.compared.tests

    @abstractmethod
    def draw(self, n_draws: int, advance: Advance) -> dict[str, Score]:
        """Draw each test's score under the null hypothesis."""

    def notes(self) -> list[Note]:
        """What the user should know about the draws made so far."""
        return []


def batch_size(numbers_per_draw: int, held_per_draw: int = 1) -> int:
    """Few enough draws to stay in cache, but on large data enough to vectorize over.

    `held_per_draw` is the size of any array that may be far longer than the data.
    """
    fewest = min(16, max(_MOST_NUMBERS // numbers_per_draw, 1))
    most = max(_MOST_HELD // max(held_per_draw, 1), 1)
    return min(max(_BATCH_NUMBERS // numbers_per_draw, fewest), most)


def batches(total: int, size: int) -> Iterator[int]:
    for start in range(0, total, size):
        yield min(size, total - start)
