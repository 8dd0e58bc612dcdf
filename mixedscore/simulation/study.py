"""Draw and test the data sets of a power study. A `Study` is all that a worker needs."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mixedscore._typing import Ints
from mixedscore.calibration.methods import Resampling
from mixedscore.design.tables.frames import as_frame
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.errors import DataError, FitError, FormulaError, MixedScoreError, SizeError
from mixedscore.models.build import build_model
from mixedscore.scores.kept.nesting import NothingAddedError
from mixedscore.scores.statistics import TESTS
from mixedscore.simulation.clusters import Resizer
from mixedscore.simulation.model import MixedModel, Specification
from mixedscore.simulation.scaling import ScaledModel
from mixedscore.simulation.settings import rejects

_DESIGN, _RESPONSE, _RESAMPLES = range(3)  # the random streams of one data set
_MOST_WARNINGS = 100  # distinct texts kept; they may name a different level in each data set


@dataclass
class Tally:
    """What became of some data sets of one setting."""

    n_rejected: Ints  # alphas x tests
    n_untestable: Ints = field(default_factory=lambda: np.zeros(len(TESTS), dtype=np.intp))
    reasons: dict[str, str] = field(default_factory=dict)  # the first for each test
    n_refused: int = 0  # data sets for which score_test would raise an error
    error: MixedScoreError | None = None  # the first
    warnings: Counter[str] = field(default_factory=Counter)

    @staticmethod
    def empty(n_alphas: int) -> "Tally":
        return Tally(np.zeros((n_alphas, len(TESTS)), dtype=np.intp))

    def refuse(self, error: MixedScoreError) -> None:
        self.n_untestable += 1
        self.n_refused += 1
        self.error = self.error or error.with_traceback(None)

    def add(self, later: "Tally") -> None:
        self.n_rejected = self.n_rejected + later.n_rejected
        self.n_untestable = self.n_untestable + later.n_untestable
        self.reasons = later.reasons | self.reasons
        self.n_refused += later.n_refused
        self.error = self.error or later.error
        for text, count in later.warnings.items():
            if text in self.warnings or len(self.warnings) < _MOST_WARNINGS:
                self.warnings[text] += count


@dataclass(frozen=True)
class Study:
    specification: Specification
    data: Any  # a pandas frame, a Resizer, or the user's function
    effect_sizes: tuple[float, ...]
    alphas: tuple[float, ...]
    resampling: Resampling  # each data set gets a generator of its own
    grid: Any
    entropy: tuple[int, ...]
    structures: Mapping[str, Any]  # registered by the user, so unknown to a new process

    def stream(self, index: int, purpose: int) -> np.random.Generator:
        """A spawned seed that depends on the data set's number, not on its setting or worker."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(index, purpose))
        return np.random.default_rng(seed)

    def redraws(self, n_clusters: int | None) -> bool:
        if isinstance(self.data, Resizer) and n_clusters is not None:
            return self.data.is_random(n_clusters)
        return callable(self.data)

    def draw_frame(self, n_clusters: int | None, index: int) -> Any:
        """What the user's function returns for one data set."""
        rng = self.stream(index, _DESIGN)
        return as_frame(self.data(rng) if n_clusters is None else self.data(rng, n_clusters))

    def model(self, n_clusters: int | None, index: int) -> MixedModel | MixedScoreError:
        """The model on one data set's frame, or why that frame will not do."""
        specification, frame = self.specification, self.data
        if isinstance(self.data, Resizer) and n_clusters is not None:
            specification, frame = self.data.resize(n_clusters, self.stream(index, _DESIGN))
        elif callable(self.data):
            frame = self.draw_frame(n_clusters, index)
        try:
            return MixedModel(specification, frame)
        except SizeError:
            raise
        except MixedScoreError as error:  # a frame may lack a column that has a parameter
            return error

    def run(self, n_clusters: int | None, indices: range) -> list[Tally]:
        """A tally for each effect size."""
        tallies = [Tally.empty(len(self.alphas)) for _ in self.effect_sizes]
        prepared: tuple[MixedModel, PreparedDesign] | MixedScoreError | None = None
        for index in indices:
            if prepared is None or self.redraws(n_clusters):
                prepared = self._prepare(self.model(n_clusters, index), self.redraws(n_clusters))
            for effect_size, tally in zip(self.effect_sizes, tallies, strict=True):
                if isinstance(prepared, MixedScoreError):
                    tally.refuse(prepared)
                else:
                    self._test(*prepared, effect_size, index, tally)
        return tallies

    def _prepare(
        self, model: MixedModel | MixedScoreError, is_drawn: bool
    ) -> tuple[MixedModel, PreparedDesign] | MixedScoreError:
        if isinstance(model, MixedScoreError):
            return model
        design = replace(model.design, trials=None)
        try:
            null = build_model(design, self.specification.family, self.specification.link)
            return model, PreparedDesign(design, null, model.components, self.grid)
        except DataError as error:
            return error
        except NothingAddedError:
            if not is_drawn:
                raise
            return FormulaError(
                "In the frame that was drawn, each tested term has the same groups as a term that "
                "`given` keeps, so nothing is left to test. Use more clusters, or keep fewer terms."
            )

    def _test(
        self,
        model: MixedModel,
        design: PreparedDesign,
        effect_size: float,
        index: int,
        tally: Tally,
    ) -> None:
        # An error here is the model's fault, not one data set's, so it is not caught.
        response = ScaledModel(model, effect_size).draw(self.stream(index, _RESPONSE))
        rng = self.stream(index, _RESAMPLES)
        try:
            findings = design.test(replace(self.resampling, rng=rng), response)
        except (DataError, FitError) as error:
            tally.refuse(error)
            return
        tally.warnings.update({note.text: 1 for note in findings.notes if note.warn})
        for position, (test, outcome) in enumerate(findings.tests.items()):
            if outcome.reason:
                tally.n_untestable[position] += 1
                tally.reasons.setdefault(test, outcome.reason)
            else:
                tally.n_rejected[:, position] += rejects(outcome.pvalue, self.alphas)
