"""The account of a bootstrap's draws: which were kept, and which replaced."""

from collections import Counter

import numpy as np

from mixedscore._typing import Ints
from mixedscore.errors import FitError, Note
from mixedscore.models.model import Status

_HOPELESS_AFTER = 200  # draws; then at least one in ten must have been usable
# What became of such draws, and the share of them above which the note is a warning.
_EVENTS = {
    Status.PARTLY_SEPARATED: ("partly separated, kept at the limit of the fit", 1.0),
    Status.SEPARATED: ("wholly separated, replaced by new draws", 0.2),
    Status.FAILED: ("that could not be fitted, replaced by new draws", 0.01),
}


class Tally:
    def __init__(self, advice: str) -> None:
        self._advice = advice
        self._counts: Counter[int] = Counter()

    def add(self, status: Ints) -> None:
        self._counts.update(dict(enumerate(np.bincount(status).tolist())))
        total = self._counts.total()
        unusable = self._counts[Status.SEPARATED] + self._counts[Status.FAILED]
        if total >= _HOPELESS_AFTER and unusable > 0.9 * total:
            raise FitError(
                f"{unusable} of {total} bootstrap responses were separated or could not be "
                "fitted, so the data hold too little information for this null model. "
                + self._advice
            )

    def notes(self) -> list[Note]:
        total = self._counts.total()
        return [
            Note(f"Bootstrap draws {what}: {count:,} of {total:,}.", warn=count > notable * total)
            for status, (what, notable) in _EVENTS.items()
            if (count := self._counts[status])
        ]
