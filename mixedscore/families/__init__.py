"""Distributions of the response, and their links.

To add a family, write one file here and add a line to `FAMILIES` in `registry.py`. Every public
function then uses it. Besides `name` and `draw`, supply what its base class needs.

- `ContinuousFamily`, for a power variance with a dispersion: `links`, `power` and `deviance`.
  See `inverse_gaussian.py`.
- `CountFamily`, for counts with no upper limit: `fitting`, `variance` and `kernel`. See
  `poisson.py`.
- `GlmFamily`, for any other generalized linear model: `links`, `fitting`, `variance`, `kernel`,
  `constant`, `first_guess`, `read_response`, and `extremes` if it is discrete. Its
  `statsmodels_name` is the class that `null_fit` uses. See `binomial.py`.
- `JointFamily`, for a density that is easiest to write whole: `links`, `expand`, `covariances` and
  `simpler`. A `SummedFamily` sums its covariances over the counts. See `joint/nbinom1.py`.
- `Family`, for any other: its abstract methods, and a model that fits it. See `ordinal.py`.

`expand` gives the log density as a `Taylor` value, which carries its own derivatives in the linear
predictor and the log dispersion. `covariances` gives the second moments of those scores. A
ziformula or dispformula needs only these two methods, and every `GlmFamily` has them.

`fitting` chooses a model in `models/build.py`. For another kind of fit, subclass `NullModel`,
supply `fit` and `row_scores`, and list it there. The later stages use only that interface.

Add the density to `tests/families/densities.py`, or a case to `tests/joint/` for a `JointFamily`.
The tests then check the derivatives, every moment and the simulator against it, for each link.
"""
