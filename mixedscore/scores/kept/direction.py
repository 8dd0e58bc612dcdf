"""Put a null fit and its test back into the data's own columns and units."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg.packing import pack_blocks
from mixedscore._typing import Floats
from mixedscore.design.records import RandomTerm
from mixedscore.models.mixed.blocks import to_matrices
from mixedscore.models.mixed.conditional import ConditionalModel
from mixedscore.models.mixed.null import NullMixedFit
from mixedscore.scores.kept.comparison import Comparison, Scored
from mixedscore.structures import Component, Covariance, Description, describe

_NEGLIGIBLE = 1e-9  # a variance, over that of a group's own estimate, that is a solver's zero


def kept_covariances(
    terms: Sequence[RandomTerm],
    conditional: ConditionalModel,
    null: NullMixedFit,
    dispersion: float,
) -> dict[str, Covariance]:
    blocks = null.likelihood.layout.blocks
    values = {term.label: np.zeros((len(term.column_names),) * 2) for term in terms}
    for block, matrix in zip(blocks, to_matrices(blocks, null.theta), strict=True):
        to_data = block.to_white @ block.change
        in_units = (
            to_data @ _cleaned(matrix[0]) @ to_data.T * dispersion * conditional.covariance_unit
        )
        values[block.term.label][np.ix_(block.picked, block.picked)] = in_units
    found = {
        term.label: Covariance(term.column_names, values[term.label], len(term.column_names))
        for term in terms
    }
    if conditional.has_free_variance:
        residual = np.full((1, 1), dispersion * conditional.residual_unit)
        found["Residual"] = Covariance(("Residual",), residual, 1)
    return found


def direction(
    components: Sequence[Component], comparison: Comparison, scored: Scored
) -> Description:
    """Describe the covariance at which the statistic is reached."""
    blocks = comparison.blocks
    matrices = to_matrices(blocks, scored.start + scored.step)
    white = [b.change @ _cleaned(m[0]) @ b.change.T for b, m in zip(blocks, matrices, strict=True)]
    theta = pack_blocks([matrix[None] for matrix in white])[0] * (scored.statistic[0] > 0)
    return describe(components, theta, [np.empty(0)] * len(components))


def contributions(comparison: Comparison, scored: Scored) -> dict[str, Floats]:
    """Split the root of the statistic by each group's part of the score along the step."""
    at_null, layout = scored.evaluation, comparison.likelihood.layout
    steps = to_matrices(layout.blocks, scored.step)
    pieces = at_null.system.level_covariances()
    rows: dict[str, Floats] = {}
    for block, places, step, expected in zip(
        layout.blocks, layout.positions, steps, pieces, strict=True
    ):
        found = at_null.scores[places] * at_null.partners[places].swapaxes(1, 2)
        found += np.einsum("cja,cjb->jab", *[scored.absorbed[:, places, 0]] * 2)
        by_level = np.einsum("jab,ab->j", found - expected, step[0])
        by_row = (by_level / np.bincount(block.codes))[block.codes]
        rows[block.term.label] = rows.get(block.term.label, 0) + by_row
    multiple = np.sqrt(scored.statistic[0]) / sum(part.sum() for part in rows.values())
    return {label: multiple * part for label, part in rows.items()}


def _cleaned(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    cleaned: Floats = (vectors * np.where(values > _NEGLIGIBLE, values, 0)) @ vectors.T
    return cleaned
