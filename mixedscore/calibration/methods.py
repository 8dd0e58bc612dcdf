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
from mixedscore.scores.compared import Compared
from mixedscore.scores.score import Score
from mixedscore.supremum import Supremum

_RESAMPLERS: dict[str, type[Resampler]] = {
    "bootstrap": Bootstrap,
    "large_sample": LargeSample,
    "multiplier": Multiplier,
}
_COMPARED = ("adjusted", "paper")
_HELD_NUMBERS = 2_000_000  # entries of information held for one call of the supremum
_MOST_HELD_DRAWS = 5_000


@dataclass(frozen=True)
class Resampling:
    """The user's choices about the null distribution, checked."""

    method: str
    compare: str  # what the p-values rest on
    n_resamples: int
    rng: np.random.Generator
    progress: bool | None

    @staticmethod
    def read(
        method: str, compare: str | None, n_resamples: int | None, rng: Seed, progress: bool | None
    ) -> "Resampling":
        methods = ("auto", *_RESAMPLERS)
        if not isinstance(method, str) or method not in methods:
            raise MixedScoreError(unknown_name("method", method, methods))
        if compare is None:
            compare = "paper" if method == "multiplier" else "adjusted"
        if not isinstance(compare, str) or compare not in _COMPARED:
            raise MixedScoreError(unknown_name("value of compare", compare, _COMPARED))
        if method == "multiplier" and compare != "paper":
            raise MixedScoreError(
                f'compare={compare!r} cannot be used with method="multiplier", which is the '
                "paper's own test. Leave out one of the two."
            )
        return Resampling(method, compare, read_resamples(n_resamples), read_rng(rng), progress)


@dataclass(frozen=True)
class Calibration:
    method: str
    counterparts: dict[str, Score]  # the observed scores of which the draws are copies
    draws: dict[str, Floats]
    notes: list[Note]


def calibrate(
    compared: Compared, suprema: Mapping[str, Supremum], resampling: Resampling
) -> Calibration:
    """Draw the null distribution of each test that has an entry in `suprema`."""
    method = resampling.method
    if method == "auto":
        method = choose_method(compared.observed)
    size = max(scores.scorer.pairs.size for scores in (compared.scores, compared.observed.scores))
    held = int(np.clip(_HELD_NUMBERS // size**2, 1, _MOST_HELD_DRAWS))
    parts: dict[str, list[Floats]] = {test: [] for test in suprema}
    with Progress(resampling.n_resamples, resampling.progress, method) as progress:
        resampler = _RESAMPLERS[method](compared, resampling.rng)
        for n_draws in batches(resampling.n_resamples if suprema else 0, held):
            scores = resampler.draw(n_draws, progress.advance)
            for test, supremum in suprema.items():
                parts[test].append(supremum.maximize(*scores[test].arrays).statistic)
    draws = {test: np.concatenate(part) for test, part in parts.items()}
    return Calibration(method, resampler.counterparts, draws, resampler.notes())
