"""The score of added terms, given those that the null model keeps.

`comparison.py` has the statistic. In a linear model the variances are relative to the residual
variance, which is profiled out as in lme4. Otherwise the score is the exact derivative of the
Laplace log-likelihood, and the information is that of the weighted linear model that approximates
the fit at the conditional modes. A dispersion, or the reciprocal of a shape, is that model's
residual variance. A tested structure has no shape under the null, so the statistic is the largest
over its shapes.

The adjustment tempers the added columns by each cluster's information net of the kept terms, taken
with every random effect at zero. A structure gets one weight for each level, which keeps its
pattern. The Laplace score is also centred for the fitted coefficients and thresholds, as REML
already is.

`row_variances.py` has the overdispersion and pairwise tests, and `calibration/large_sample/kept.py`
the null distribution that needs no refits.
"""
