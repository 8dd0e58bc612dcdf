"""Test blocks of outcomes. A `Scanner` is all that a worker needs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mixedscore._interrupt import interruptible
from mixedscore._typing import Bools, Floats, Ints
from mixedscore.calibration.methods import Resampling
from mixedscore.design.records import Design, Response
from mixedscore.driver.prepared import PreparedDesign
from mixedscore.errors import DataError, FitError, FormulaError, Note, SizeError
from mixedscore.models.build import build_model
from mixedscore.report.conclusions import ONLY_A_BOUND
from mixedscore.scores.statistics import TESTS
from mixedscore.screening.outcomes import Block, Outcomes
from mixedscore.screening.shared import SharedNull

_OWN, _SHARED = range(2)  # the random streams
_WORTH_SHARING = 32  # outcomes of a block that miss the same rows
# What one outcome can bring about. Other errors are the call's, and stop it.
_OUTCOME_ERRORS = (DataError, FitError, FormulaError, SizeError)
_BOUND = Note(ONLY_A_BOUND)


@dataclass
class Results:
    """What was found for some outcomes."""

    statistics: Floats
    pvalues: Floats  # outcomes x tests; for those that are `waiting`, the values to compare
    errors: Floats  # of the combined test's p-value
    nobs: Ints
    notes: list[tuple[Note, ...]]
    # The outcomes that wait for a shared null distribution, by the rows that they miss.
    waiting: dict[bytes, list[int]] = field(default_factory=lambda: defaultdict(list))

    @staticmethod
    def empty(n: int) -> "Results":
        statistics, errors = np.full((2, n), np.nan)
        pvalues = np.full((n, len(TESTS)), np.nan)
        return Results(statistics, pvalues, errors, np.zeros(n, dtype=np.intp), [()] * n)

    def put(self, start: int, part: "Results") -> None:
        for name in ("statistics", "pvalues", "errors", "nobs", "notes"):
            getattr(self, name)[start : start + len(part.notes)] = getattr(part, name)
        for gaps, columns in part.waiting.items():
            self.waiting[gaps] += [start + j for j in columns]


class _Rows(NamedTuple):
    """The design on the rows that some outcomes have."""

    prepared: PreparedDesign
    shared: SharedNull | None


@dataclass
class Scanner:
    read: Callable[[Any], Design]  # given the outcome's column, or None for all rows
    name: str  # of that column
    n_rows: int  # of the user's frame
    family: Any
    link: str | None
    grid: Any
    resampling: Resampling  # each outcome gets a generator of its own
    entropy: tuple[int, ...]
    structures: Mapping[str, Any]  # registered by the user, so unknown to a new process

    @interruptible(lambda self, design, outcomes: design.fixed.shape[1])
    def prepare(self, design: Design, outcomes: Outcomes) -> None:
        used = {variable.name.strip("`") for variable in design.fixed_variables}
        used |= {name.strip("`") for term in design.terms for name in term.column_names}
        names = outcomes.names if outcomes.are_in_data else ()
        self.predictors = {i for i, name in enumerate(names) if str(name) in used}
        self.complete = self._prepare(design, share=True)
        components = self.complete.prepared.components
        self.notes = (*design.notes, *(note for each in components for note in each.notes))

    @interruptible(lambda self, block: self.complete.prepared.design.fixed.shape[1])
    def run(self, block: Block) -> Results:
        results, rows = Results.empty(block.values.shape[1]), self.complete.prepared.design.rows
        gaps = np.zeros(block.values.shape, dtype=bool)
        gaps[rows] = np.isnan(block.values[rows])
        results.nobs[:] = len(rows) - gaps[rows].sum(axis=0)
        groups = defaultdict(list)
        for j, packed in enumerate(np.packbits(gaps, axis=0).T):
            if block.start + j in self.predictors:
                results.notes[j] = _refusal("It is also a predictor. Leave it out of outcomes.")
            elif j in block.labelled:
                self._test_labels(block, j, results)
            else:
                groups[packed.tobytes()].append(j)
        for packed, columns in groups.items():
            self._test_numbers(block, packed, np.array(columns), results)
        return results

    @interruptible(lambda self, *_: self.complete.prepared.design.fixed.shape[1])
    def finish(self, results: Results, is_default: bool) -> None:
        """Draw the shared null distributions, and give the waiting outcomes their p-values."""
        for packed, outcomes in results.waiting.items():
            prepared, shared = self._without(packed, share=True)
            assert shared is not None
            resampling = self._stream(_SHARED, prepared.design.n_rows)
            pvalues, errors, are_bounds, notes = shared.pvalues(
                results.pvalues[outcomes], resampling, is_default
            )
            results.pvalues[outcomes], results.errors[outcomes] = pvalues, errors[:, 0]
            own = self._own(prepared.design.notes)
            self.notes += tuple(notes)
            bounded = (_BOUND, *own)
            for i, is_bound in zip(outcomes, are_bounds[:, 0].tolist(), strict=True):
                results.notes[i] = bounded if is_bound else own

    def _test_labels(self, block: Block, j: int, results: Results) -> None:
        column = block.labelled[j]
        results.nobs[j] = column.iloc[self.complete.prepared.design.rows].count()
        try:
            design = self.read(column.array)
            prepared = self._prepare(design, share=False).prepared
        except _OUTCOME_ERRORS as error:
            results.notes[j] = _refusal(error)
        else:
            self._test(prepared, design.response, block.start, j, results)

    def _test_numbers(self, block: Block, packed: bytes, columns: Ints, results: Results) -> None:
        """Test outcomes that miss the same rows."""
        try:
            prepared, shared = self._without(packed, len(columns) >= _WORTH_SHARING)
        except _OUTCOME_ERRORS as error:
            for j in columns:
                results.notes[j] = _refusal(error)
            return
        y = block.values[np.ix_(prepared.design.rows, columns)]
        is_done: Bools = np.zeros(len(columns), dtype=bool)
        if shared is not None:
            with suppress(FitError):  # one by one, the culprit alone is refused
                is_done, statistics, compared = shared.score(y)
                if len(done := columns[is_done]):
                    results.statistics[done], results.pvalues[done] = statistics, compared
                    results.waiting[packed] += done.tolist()
        for j, values in zip(columns[~is_done], y.T[~is_done], strict=True):
            if np.isinf(values).any():
                results.notes[j] = _refusal(
                    "Some values are infinite. Set them to NaN to drop them."
                )
            else:
                self._test(prepared, Response(self.name, values), block.start, j, results)

    def _test(
        self, prepared: PreparedDesign, y: Response | None, start: int, j: int, results: Results
    ) -> None:
        try:
            findings = prepared.test(self._stream(_OWN, start + j), y)
        except _OUTCOME_ERRORS as error:
            results.notes[j] = _refusal(error)
            return
        combined = findings.tests["combined"]
        results.statistics[j], results.errors[j] = combined.statistic, combined.error
        results.pvalues[j] = [findings.tests[test].pvalue for test in TESTS]
        results.notes[j] = (_BOUND,) * combined.at_floor + self._own(findings.notes)
        if combined.reason:
            results.notes[j] = (
                *_refusal(f"Not identifiable: {combined.reason}."),
                *results.notes[j],
            )

    def _without(self, packed: bytes, share: bool) -> _Rows:
        gaps = np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=self.n_rows)
        if not gaps.any():
            return self.complete
        return self._prepare(self.read(np.where(gaps, np.nan, 0.0)), share)

    def _prepare(self, design: Design, share: bool) -> _Rows:
        design = replace(design, response=None)
        model = build_model(design, self.family, self.link)
        prepared = PreparedDesign(design, model, grid=self.grid)
        return _Rows(prepared, SharedNull.of(prepared, self.resampling) if share else None)

    def _stream(self, purpose: int, index: int) -> Resampling:
        """A spawned seed that depends on the outcome's position, and not on its worker."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(purpose, int(index)))
        return replace(self.resampling, rng=np.random.default_rng(seed))

    def _own(self, notes: Sequence[Note]) -> tuple[Note, ...]:
        """The remarks that do not hold for the whole design."""
        return tuple(note for note in notes if note.kind == "remark" and note not in self.notes)


def _refusal(reason: object) -> tuple[Note, ...]:
    return (Note(str(reason), warn=True, kind="untestable"),)


def read_with(build: Callable[..., Design], frame: pd.DataFrame, name: str, column: Any) -> Design:
    """Read the formula as `score_test` would, if the frame held this outcome."""
    if column is None:
        return build(frame, needs_response=False)
    return build(frame.assign(**{name: column}))
