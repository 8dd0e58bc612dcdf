"""Run a resampling method, and take the supremum of every draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.bootstrap import Bootstrap
from mixedscore.calibration.choice import choose_method
from mixedscore.calibration.large_sample import LargeSample
from mixedscore.calibration.multiplier import Multiplier
from mixedscore.calibration.progress import Progress
from mixedscore.calibration.pvalue import Seed, read_resamples, read_rng
from mixedscore.calibration.resampler import Resampler, batches
from mixedscore.errors import MixedScoreError, Note, unknown_name
from mixedscore.scores.score import Score
from mixedscore.scores.scorer import Observed
from mixedscore.scores.supremum import Supremum

_RESAMPLERS: dict[str, type[Resampler]] = {
    "bootstrap": Bootstrap,
    "large_sample": LargeSample,
    "multiplier": Multiplier,
}
_HELD_NUMBERS = 2_000_000  # entries of information held for one call of the supremum
_MOST_HELD_DRAWS = 5_000


@dataclass(frozen=True)
class Resampling:
    """The user's choices about the null distribution, checked."""

    method: str
    n_resamples: int
    rng: np.random.Generator
    progress: bool | None

    @staticmethod
    def read(
        method: str, n_resamples: int | None, rng: Seed, progress: bool | None
    ) -> "Resampling":
        methods = ("auto", *_RESAMPLERS)
        if not isinstance(method, str) or method not in methods:
            raise MixedScoreError(unknown_name("method", method, methods))
        return Resampling(method, read_resamples(n_resamples), read_rng(rng), progress)


@dataclass(frozen=True)
class Calibration:
    method: str
    compared: dict[str, Score]  # the observed counterpart of the draws
    draws: dict[str, Floats]
    notes: list[Note]


def calibrate(
    observed: Observed, suprema: Mapping[str, Supremum], resampling: Resampling
) -> Calibration:
    """Draw the null distribution of each test that has an entry in `suprema`."""
    method = resampling.method
    if method == "auto":
        method = choose_method(observed.scorer)
    held = int(np.clip(_HELD_NUMBERS // observed.scorer.pairs.size**2, 1, _MOST_HELD_DRAWS))
    parts: dict[str, list[Floats]] = {test: [] for test in suprema}
    with Progress(resampling.n_resamples, resampling.progress, method) as progress:
        resampler = _RESAMPLERS[method](observed, resampling.rng)
        for n_draws in batches(resampling.n_resamples if suprema else 0, held):
            scores = resampler.draw(n_draws, progress.advance)
            for test, supremum in suprema.items():
                parts[test].append(supremum.maximize(*scores[test].arrays).statistic)
    draws = {test: np.concatenate(part) for test, part in parts.items()}
    return Calibration(method, resampler.compared, draws, resampler.notes())
