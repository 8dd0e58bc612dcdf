"""Our fits as statsmodels results. Imported only on request, since statsmodels is slow to load."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixedscore._typing import Bools, Floats
from mixedscore.models.model import NullFit, Status
from mixedscore.models.newton import Point

if TYPE_CHECKING:
    from mixedscore.families.ordinal import Ordinal
    from mixedscore.models.glm import GeneralizedLinear


def glm_results(
    model: "GeneralizedLinear",
    fit: NullFit,
    endog: Floats,
    *,
    rows: Bools | slice = slice(None),
    var_weights: Floats | None = None,
    family_name: str | None = None,
    options: dict[str, float] | None = None,
) -> Any:
    """Wrap the estimates, without refitting. The scale is the maximum likelihood dispersion."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

    design = model.design
    index = pd.Index(design.rows[rows])
    coefficients = model.user_parameters(fit)[0][:, 0]
    exog = pd.DataFrame(design.fixed[rows], index=index, columns=list(design.fixed_names))
    if not len(coefficients):  # statsmodels needs a column
        exog, coefficients = pd.DataFrame({"(none)": 0.0}, index=index), np.zeros(1)
    response: pd.Series | pd.DataFrame
    if endog.ndim == 1:
        response = pd.Series(endog[rows], index=index, name=model.response_name)
    else:
        response = pd.DataFrame(endog[rows], index=index, columns=["successes", "failures"])
    scale = float(fit.extras[0, 0]) if model.parameter == "dispersion" else 1.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of links that leave the range, which our fit has not
        link = getattr(families.links, model.link_function.statsmodels_name)()
        family = getattr(families, family_name or model.statsmodels_name)(link, **options or {})
        offset = None if design.offset is None else design.offset[rows]
        glm = GLM(response, exog, family, offset=offset, var_weights=var_weights)
        if fit.status[0] == Status.PARTLY_SEPARATED and (side := model.link_function.side):
            # Rounding must not leave a mean that is on the boundary just beyond it.
            near = model.separated_rows(fit) & (side * fit.eta[:, 0] < 0)
            nudge = model.to_user @ (model.fixed.T @ near) * (side * 1e-9 / model.n_rows)
            coefficients = coefficients + nudge
        glm.scaletype = scale
        glm.mu = glm.predict(coefficients)
        root = np.sqrt(glm.iweights * glm.n_trials * family.weights(glm.mu))
        if fit.status[0] == Status.PARTLY_SEPARATED:
            root[model.separated_rows(fit)[rows]] = 0.0
        columns = model.fixed[rows] * root[:, None]
        inverse = np.linalg.pinv(columns.T @ columns, 1e-13, hermitian=True)
        covariance = model.to_user @ inverse @ model.to_user.T if inverse.size else np.zeros((1, 1))
        results = GLMResults(glm, coefficients, covariance, scale)
    results.method, results.converged = "Newton", True
    results.fit_history = {"iteration": 0}
    results.mle_settings = {"optimizer": "Newton"}
    return GLMResultsWrapper(results)


def ordered_results(model: "Ordinal", fit: NullFit) -> Any:
    """Wrap the estimates. statsmodels keeps the first threshold and the logs of the gaps."""
    from scipy.stats import gumbel_l
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    design, width = model.design, model.columns.width
    index = pd.Index(design.rows)
    labels = pd.Categorical.from_codes(
        model.y.astype(int), pd.Index(model.categories), ordered=True
    )
    columns = design.fixed[:, model.kept_columns]
    exog = pd.DataFrame(columns, index=index, columns=list(model.coefficient_names))
    coefficients, thresholds = (part[:, 0] for part in model.user_parameters(fit))
    gaps = np.diff(thresholds)
    estimates = np.concatenate([coefficients, thresholds[:1], np.log(gaps)])
    jacobian = np.eye(len(estimates))
    jacobian[:width, :width] = model.to_user
    jacobian[width, :width] = model.columns.shift
    later = np.arange(width + 1, len(estimates))
    jacobian[later, later], jacobian[later, later - 1] = 1 / gaps, -1 / gaps
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of a search that is given no iterations
        point = Point(np.vstack([fit.coefficients, fit.extras]), fit.eta)
        hessian = model.likelihood.derivatives(model.y[:, None], point)[1][0]
        ordered = OrderedModel(
            pd.Series(labels, index=index, name=model.response_name),
            exog if width else None,
            offset=design.offset,
            distr=gumbel_l if model.link == "cloglog" else model.link,
            hasconst=False,
        )
        results = ordered.fit(estimates, method="bfgs", maxiter=0, disp=False, skip_hessian=True)
    covariance = jacobian @ np.linalg.pinv(hessian, 1e-13, hermitian=True) @ jacobian.T
    getattr(results, "_results", results).normalized_cov_params = covariance
    results.mle_retvals["converged"] = True
    return results
