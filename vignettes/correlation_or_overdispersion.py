# %% [markdown]
"""
# Correlation or overdispersion?

A random intercept does two things to counts: it makes the rows of a cluster move together, and it
makes each row vary more than a binomial or Poisson count should. Noise that belongs to single
rows does only the second. A significant random intercept can come from either, so **is it really
the clusters that differ?** The pairwise test looks only at the first effect, and the
overdispersion test only at the second.

## Cattle herds

`cbpp` counts new cases of a lung disease in 15 herds over up to four periods.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mixedscore import load_dataset, score_test, simulate

cbpp = load_dataset("cbpp")
cases = "cbind(incidence, size - incidence) ~ period"
herds = score_test(f"{cases} + (1 | herd)", cbpp, family="binomial", rng=1)
herds.summary()

# %% [markdown]
"""
The combined test rejects the plain binomial model. But the evidence comes from overdispersion:
there is little sign that a herd with many cases in one period has many in another.

To check, give every row a random effect of its own, keep that under the null, and ask whether
herds add anything.
"""

# %%
cbpp["row"] = range(len(cbpp))
herds_beyond_rows = score_test(
    f"{cases} + (1 | row) + (1 | herd)", cbpp, family="binomial", given="(1 | row)", rng=1
)
herds_beyond_rows.to_frame().loc[["combined"]].round(4)

# %% [markdown]
"""
Again no evidence. Fifteen herds cannot show that herds are alike, but a model with only
`(1 | herd)` would credit to herds some variation that belongs to single periods.

## Epileptic seizures

`epil` counts the seizures of 59 patients in four fortnights.
"""

# %%
epil = load_dataset("epil")
seizures = "y ~ lbase * trt + lage + V4 + (1 | subject)"
patients = score_test(seizures, epil, family="poisson", rng=1)
patients.summary()

# %% [markdown]
"""
Here both are present. The difference between the studies shows in the null models' residuals,
each plotted against the one before it in the same cluster.
"""

# %% alt="Each residual against the previous one: no trend in cbpp, and a rising trend in epil"
figure, panels = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
studies = [("cbpp", herds, cbpp["herd"]), ("epil", patients, epil["subject"])]
correlations = {}
for axes, (name, result, cluster) in zip(panels, studies, strict=True):
    residual = pd.Series(result.null_fit.resid_pearson)
    previous = residual.groupby(cluster, observed=True).shift()
    correlations[name] = residual.corr(previous)
    axes.scatter(previous, residual, s=12)
    axes.set(title=f"{name}: correlation {correlations[name]:.2f}", xlabel="previous residual")
panels[0].set_ylabel("Pearson residual")
plt.show()

# %% [markdown]
"""
A negative binomial model allows for overdispersion. Would that be enough?
"""

# %%
negative_binomial = score_test(seizures, epil, family="negative_binomial", rng=1)
negative_binomial.to_frame().round(4)

# %% [markdown]
"""
No. The overdispersion statistic shrinks to a small part of what it was, but the correlation
remains: patients need a random effect.

## Why the pairwise test can be trusted here

Overdispersed rows have large residuals, whose products are large by chance. So the pairwise
p-value is taken from a studentized statistic (the `compared` column), which is scaled by the
residuals seen and not by those that the family expects. To watch that work, simulate independent
negative binomial counts in the layout of `epil`, and wrongly test them as Poisson.
"""

# %%
rng = np.random.default_rng(1)
formula = "y ~ lbase + (1 | subject)"
truth = {"coefficients": [1.7, 1], "covariances": 0, "shape": 3}
pvalues = []
for _ in range(100):
    counts = simulate(formula, epil, family="negative_binomial", **truth, rng=rng)
    pvalues.append(score_test(formula, counts, "poisson", n_resamples=99, rng=rng).pvalues)
rejected = (pd.DataFrame(pvalues) <= 0.05).mean()
rejected.to_frame("share rejected")

# %% [markdown]
"""
The combined and overdispersion tests reject nearly always, since the Poisson model is wrong. The
pairwise test seldom does, since the rows are independent. [Validation](../docs/validation.md) has
the rates from far more data sets.

| pairwise | overdispersion | consider |
|---|---|---|
| rejects | either | a random effect for the clusters |
| does not | rejects | a negative binomial family, an effect for each row, or a missing covariate |
| does not | does not | the null model, if the study [had the power](planning_a_study.md) |
"""
