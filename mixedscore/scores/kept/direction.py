"""Put a null fit and its test back into the data's own columns and units."""

from collections.abc import Sequence

import numpy as np

from mixedscore._linalg import compose
from mixedscore._typing import Floats
from mixedscore.models.mixed.blocks import Block, component_theta, to_matrices
from mixedscore.models.mixed.conditional import ConditionalModel
from mixedscore.models.mixed.null import NullMixedFit
from mixedscore.scores.kept.comparison import Comparison, Scored
from mixedscore.scores.kept.nesting import Nesting
from mixedscore.structures import Component, Covariance, Description, describe

_NEGLIGIBLE = 1e-9  # a variance, over that of a group's own estimate, that is a solver's zero


def kept_covariances(
    nesting: Nesting, conditional: ConditionalModel, null: NullMixedFit, dispersion: float
) -> dict[str, Covariance]:
    components, unit = nesting.kept_components, dispersion * conditional.covariance_unit
    thetas = _by_component(components, null.likelihood.layout.blocks, null.theta)
    found = {
        component.term.label: component.covariance_at(theta, np.empty(0)).times(unit)
        for component, theta in zip(components, thetas, strict=True)
    }
    if conditional.is_linear:
        residual = np.full((1, 1), dispersion * conditional.residual_unit)
        found["Residual"] = Covariance(("Residual",), residual, 1)
    return found


def direction(
    components: Sequence[Component], comparison: Comparison, scored: Scored
) -> Description:
    """Describe the covariance at which the statistic is reached."""
    thetas = _by_component(components, comparison.blocks, scored.start + scored.step)
    theta = np.concatenate(thetas) * (scored.statistic[0] > 0)
    return describe(components, theta, [np.empty(0)] * len(components))


def contributions(comparison: Comparison, scored: Scored) -> dict[str, Floats]:
    """Split the root of the statistic by each group's part of the score along the step."""
    at_null, layout = scored.evaluation, comparison.likelihood.layout
    blocks, pieces = layout.blocks, at_null.system.level_covariances()
    steps = to_matrices(blocks, scored.step)
    rows: dict[str, Floats] = {}
    for block, places, step, expected in zip(blocks, layout.positions, steps, pieces, strict=True):
        found = at_null.scores[places] * at_null.partners[places].swapaxes(1, 2)
        found += np.einsum("cja,cjb->jab", *[scored.absorbed[:, places, 0]] * 2)
        by_level = np.einsum("jab,ab->j", found - expected, step[0])
        by_row = (by_level / np.bincount(block.codes))[block.codes]
        rows[block.term.label] = rows.get(block.term.label, 0) + by_row
    multiple = np.sqrt(scored.statistic[0]) / sum(part.sum() for part in rows.values())
    return {label: multiple * part for label, part in rows.items()}


def _by_component(
    components: Sequence[Component], blocks: Sequence[Block], theta: Floats
) -> list[Floats]:
    matrices = [_cleaned(matrix[0]) for matrix in to_matrices(blocks, theta)]
    return [component_theta(component, blocks, matrices) for component in components]


def _cleaned(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return compose(np.where(values > _NEGLIGIBLE, values, 0), vectors)
