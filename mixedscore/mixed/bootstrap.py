"""The parametric bootstrap from a mixed null: new random effects, a new fit and a new statistic.

As in the global test, a draw that would have been refused as data is replaced and counted.
"""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.progress import Progress
from mixedscore.errors import FitError, Note, SizeError
from mixedscore.mixed.comparison import Comparison
from mixedscore.mixed.shape import Shape

MAX_WORK = 2e13  # multiplications in one factorization, times draws
_HOPELESS_AFTER = 200  # draws; then at least one in ten must have been usable
_NOTABLE_FAILURES = 0.01
_NOTABLE_SEPARATIONS = 0.2


def check_work(shape: Shape, n_resamples: int) -> None:
    if shape.work * n_resamples > MAX_WORK:
        raise SizeError(
            f"{n_resamples:,} draws would each refit a mixed model with {shape.work:.1e} "
            f"multiplications a step, and the limit on their product is {MAX_WORK:.0e}. Use "
            f"n_resamples={int(MAX_WORK // shape.work)} or fewer, or fewer crossed levels, or test "
            "all terms together without `given`."
        )


def draw_statistics(
    comparison: Comparison, n_resamples: int, rng: np.random.Generator, progress: bool | None
) -> tuple[Floats, list[Note]]:
    batches = []
    total = usable = separated = 0
    with Progress(n_resamples, progress, "bootstrap") as bar:
        while usable < n_resamples:
            n_draws = min(comparison.batch_size, n_resamples - usable)
            statistics, is_separated = comparison.resample(n_draws, rng)
            batches.append(statistics[np.isfinite(statistics) & ~is_separated])
            total += n_draws
            usable += len(batches[-1])
            separated += int(is_separated.sum())
            bar.advance(len(batches[-1]))
            if total >= _HOPELESS_AFTER and usable < 0.1 * total:
                raise FitError(
                    f"{total - usable} of {total} bootstrap responses were separated or could not "
                    "be fitted, so the data hold too little information for the kept terms. "
                    "Keep fewer terms, or use fewer fixed effects."
                )
    events = [
        (separated, "were wholly separated", _NOTABLE_SEPARATIONS),
        (total - usable - separated, "could not be fitted", _NOTABLE_FAILURES),
    ]
    notes = [
        Note(
            f"{count:,} of {total:,} bootstrap draws {what} and were replaced.",
            warn=count > notable * total,
        )
        for count, what, notable in events
        if count
    ]
    return np.concatenate(batches), notes
