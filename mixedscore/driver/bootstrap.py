"""The parametric bootstrap from a mixed null: new random effects, a new fit and a new statistic.

As in the global test, a draw that would have been refused as data is replaced and counted.
"""

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.progress import Progress
from mixedscore.calibration.tally import Tally
from mixedscore.errors import Note, SizeError
from mixedscore.models.mixed.ordering import Ordering
from mixedscore.models.model import Status
from mixedscore.scores.kept.comparison import Comparison

MAX_WORK = 2e13  # multiplications in one factorization, times draws


def check_work(ordering: Ordering, n_resamples: int) -> None:
    if ordering.work * n_resamples > MAX_WORK:
        raise SizeError(
            f"{n_resamples:,} draws would each refit a mixed model with {ordering.work:.1e} "
            f"multiplications a step, and the limit on their product is {MAX_WORK:.0e}. Use "
            f"n_resamples={int(MAX_WORK // ordering.work)} or fewer, or fewer crossed levels, "
            "or test all terms together without `given`."
        )


def draw_statistics(
    comparison: Comparison, n_resamples: int, rng: np.random.Generator, progress: bool | None
) -> tuple[Floats, list[Note]]:
    tally = Tally("Keep fewer terms, or use fewer fixed effects.")
    batches = []
    wanted = n_resamples
    with Progress(n_resamples, progress, "bootstrap") as bar:
        while wanted:
            statistics, is_separated = comparison.resample(min(comparison.batch_size, wanted), rng)
            status = np.where(np.isfinite(statistics), Status.CONVERGED, Status.FAILED)
            status[is_separated] = Status.SEPARATED
            tally.add(status)
            batches.append(statistics[status == Status.CONVERGED])
            wanted -= len(batches[-1])
            bar.advance(len(batches[-1]))
    return np.concatenate(batches), tally.notes()
