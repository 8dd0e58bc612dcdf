"""Which statsmodels fits can stand for the fixed part, and the family and weights of each."""

from typing import Any

import numpy as np

from mixedscore._typing import Floats
from mixedscore.errors import MixedScoreError


def model_and_family(fit: Any) -> tuple[Any, Any]:
    from statsmodels.genmod.families import Binomial, NegativeBinomial, Poisson

    model: Any = getattr(fit, "model", None)
    family = _family(model)
    if family is None:
        hint = " Call .fit() on it." if _family(fit) is not None else ""
        raise MixedScoreError(
            "`fixed` must be a fitted statsmodels formula model (ols, wls, glm, logit, probit, "
            f"poisson or negativebinomial), not {type(fit if model is None else model).__name__}."
            f"{hint} Otherwise write the fixed part in the formula."
        )
    if model.endog is None:
        raise MixedScoreError("The fit has lost its data to remove_data(). Fit it again.")
    if getattr(model, "formula", None) is None:
        raise MixedScoreError(
            "The fit was made from arrays, so its rows cannot be matched to the data. Fit it with "
            "statsmodels.formula.api, or write the fixed part in the formula."
        )
    if type(fit).__name__.startswith(("Regularized", "L1")) or hasattr(fit, "constraints"):
        raise MixedScoreError(
            "The fit is regularized or constrained, but the test needs plain maximum likelihood. "
            "Use .fit()."
        )
    if isinstance(family, Binomial | Poisson | NegativeBinomial) and fit.scale != 1:
        raise MixedScoreError(
            f"The fit has scale={fit.scale:.3g}, a quasi-likelihood, and the test needs a "
            "likelihood. Fit without scale= and read the pairwise test, which stays valid under "
            "overdispersion."
        )
    return model, family


def _family(model: Any) -> Any:
    """Types are matched exactly, since a subclass such as GEE has another likelihood."""
    from statsmodels.discrete import discrete_model as discrete
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS, WLS

    if type(model) is GLM:
        return model.family
    if type(model) is discrete.NegativeBinomial:
        if model.loglike_method != "nb2":
            raise MixedScoreError(
                f"The fit has loglike_method={model.loglike_method!r}, but the negative binomial "
                "family here has variance mu + alpha mu^2. Fit it with 'nb2'."
            )
        return "negative_binomial"
    return {
        OLS: families.Gaussian(),
        WLS: families.Gaussian(),
        discrete.Logit: families.Binomial(),
        discrete.Probit: families.Binomial(families.links.Probit()),
        discrete.Poisson: families.Poisson(),
    }.get(type(model))


def fit_weights(model: Any) -> Floats | None:
    from statsmodels.regression.linear_model import WLS

    if np.any(np.asarray(getattr(model, "freq_weights", 1)) != 1):
        raise MixedScoreError(
            "The fit has freq_weights, which do not say how the repeated rows fall into groups. "
            "Repeat the rows instead, or give binomial trials as var_weights."
        )
    weights = model.weights if isinstance(model, WLS) else getattr(model, "var_weights", 1)
    weights = np.broadcast_to(np.asarray(weights, dtype=float), len(model.endog))
    return None if (weights == 1).all() else weights
