"""Effect sizes: multiply the covariances under test, and leave alone those that are kept."""

import copy
from dataclasses import replace

import numpy as np

from mixedscore._typing import Floats
from mixedscore.design.records import Design, RandomTerm, Response
from mixedscore.errors import FormulaError
from mixedscore.simulation.model import MixedModel
from mixedscore.structures.component import Sampler


class ScaledModel:
    """The model with the tested random effects multiplied by the root of an effect size."""

    def __init__(self, model: MixedModel, effect_size: float) -> None:
        self._model = model
        self._parts: list[tuple[float, Sampler]] = []
        root = effect_size**0.5
        kept = {} if effect_size == 1 else kept_columns(model.design)
        for (component, covariance), sampler in zip(model.effects, model.samplers, strict=True):
            term = component.term
            if term.label not in kept:
                self._parts.append((root, sampler))
                continue
            # Scaling a column is scaling its effect, so correlations stay as they were.
            factors = np.where(np.isin(term.column_names, list(kept[term.label])), 1.0, root)
            scaled = copy.copy(component)
            scaled.term = replace(term, columns=term.columns * factors)
            self._parts.append((1.0, scaled.sampler(covariance)))

    def effects(self, rng: np.random.Generator) -> list[Floats]:
        return [factor * sampler(rng, 1)[0] for factor, sampler in self._parts]

    def draw(self, rng: np.random.Generator) -> Response:
        return self._model.respond(self.effects(rng), rng)


def kept_columns(design: Design) -> dict[str, set[str]]:
    """The columns of each term that `given` keeps, where an effect size of 0 leaves just those."""
    kept: dict[str, set[str]] = {}
    for inner in design.kept:
        holders = [term for term in design.terms if _holds(term, inner)]
        outer = min(holders, key=lambda term: len(term.column_names), default=None)
        if outer is None or _tests_a_correlation(outer, inner, kept):
            raise FormulaError(
                f"effect_sizes cannot be used with {inner.label} in `given`: it multiplies the "
                "terms and columns that the formula adds, so the kept ones must be in the formula, "
                "with the same correlations. Leave effect_sizes out, and vary covariances instead."
            )
        kept.setdefault(outer.label, set()).update(inner.column_names)
    return kept


def _holds(outer: RandomTerm, inner: RandomTerm) -> bool:
    n_levels = outer.group.n_levels
    n_pairs = len(np.unique(outer.group.codes + n_levels * inner.group.codes))
    columns = dict(zip(outer.column_names, outer.columns.T, strict=True))
    return n_levels == inner.group.n_levels == n_pairs and all(
        name in columns and np.array_equal(columns[name], column)
        for name, column in zip(inner.column_names, inner.columns.T, strict=True)
    )


def _tests_a_correlation(outer: RandomTerm, inner: RandomTerm, kept: dict[str, set[str]]) -> bool:
    """Whether `outer` may correlate columns that the null keeps, but keeps independent."""
    apart = inner.structure != outer.structure and len(inner.column_names) > 1
    return outer.structure != "diag" and (apart or outer.label in kept)
