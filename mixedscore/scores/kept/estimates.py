"""The null mixed model's log-likelihood and parameters, as lme4 reports them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

from mixedscore.models.estimates import Estimates, name_parameters
from mixedscore.models.mixed.conditional import ConditionalModel
from mixedscore.models.mixed.fit import OBSERVED
from mixedscore.models.mixed.null import NullMixedFit
from mixedscore.models.model import NullFit, NullModel
from mixedscore.scores.kept.nesting import Nesting
from mixedscore.structures import Covariance


def kept_estimates(
    model: NullModel,
    start: NullFit,
    conditional: ConditionalModel,
    null: NullMixedFit,
    nesting: Nesting,
    covariances: Mapping[str, Covariance],
) -> Estimates:
    """`start` is the fit without random effects, from which `conditional` was made."""
    likelihood, fit = null.likelihood, null.fit
    summary = likelihood.summarize(conditional.y)
    at = likelihood.evaluate(summary, fit.parameters, fit.modes, OBSERVED.modes)
    moved = start.coefficients + conditional.coefficient_change(summary, fit.parameters, at)
    extras = conditional.extras(fit.parameters)
    coefficients, extras = model.user_parameters(replace(start, coefficients=moved, extras=extras))
    others = list(_variances(nesting, covariances))
    if len(extras):
        others += model.distribution.name_extras(extras[:, 0], model.response.categories).items()
    return Estimates(
        float(at.value[0]) + conditional.constant(),
        name_parameters(model, coefficients[:, 0], others),
    )


def _variances(
    nesting: Nesting, covariances: Mapping[str, Covariance]
) -> Iterator[tuple[str, float]]:
    for component in nesting.kept_components:
        term = component.term.label
        labels, values = covariances[term].labels, covariances[term].values
        for i, label in enumerate(labels):
            yield f"{term} var({label})", values[i, i]
        if any(block.shape[1] > 1 for block in component.independent_columns()):
            for i, j in combinations(range(len(labels)), 2):
                yield f"{term} cov({labels[i]}, {labels[j]})", values[i, j]
    if "Residual" in covariances:
        yield "dispersion", covariances["Residual"].values[0, 0]
