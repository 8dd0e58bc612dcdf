# %% [markdown]
"""
# How the test works

**How can a model without random effects tell that it needs them?** If the rows of a cluster share
something that the model leaves out, their residuals tend to have the same sign. This lesson builds
the test from that idea in a few lines of NumPy, and checks each step against `score_test`.

## Step 1: fit the null model

`Dyestuff` has five yields from each of six batches. With no batch effect, the model is one mean.
"""

# %% alt="Residuals by batch: C and E lie mostly above zero, and F wholly below"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from mixedscore import load_dataset, score_test

dyestuff = load_dataset("Dyestuff")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.scatter(dyestuff["Batch"], dyestuff["Yield"] - dyestuff["Yield"].mean())
axes.axhline(0, color="0.5")
axes.set(xlabel="Batch", ylabel="Residual")
plt.show()

# %% [markdown]
"""
## Step 2: multiply residuals in pairs

Standardize the residuals, and add up their products over all pairs of different rows in the same
batch. Independent rows make the sum about zero, with a variance of about the number of pairs.
Dividing by its standard deviation gives the score X. The batch variance cannot be negative, so only
a positive X counts as evidence, and the statistic is S = max(X, 0)².
"""


# %%
def pairwise_statistic(yields):
    """`yields` has a row for each batch."""
    residuals = (yields - yields.mean()) / yields.std()
    first, second = np.triu_indices(yields.shape[1], k=1)
    products = residuals[:, first] * residuals[:, second]
    return max(products.sum() / np.sqrt(products.size), 0) ** 2


by_hand = pairwise_statistic(dyestuff["Yield"].to_numpy().reshape(6, 5))
batches = score_test("Yield ~ 1 + (1 | Batch)", dyestuff, rng=1)
print(f"by hand {by_hand:.4f}, score_test {batches.statistics['pairwise']:.4f}")

# %% [markdown]
"""
This is a *score* test because the sum is the slope of the log-likelihood in the batch variance,
taken at zero. That slope has a second part, from each row paired with itself, which asks whether
squared residuals are larger than the model expects: the overdispersion test. The combined test
adds the two parts. Here the residual variance was estimated from those same squares, so the second
part is empty and the combined statistic is the pairwise one.
"""

# %%
batches.statistics.round(4).to_frame("statistic")

# %% [markdown]
"""
## Step 3: find out what chance alone would give

With many batches X is standard normal. Six is not many, so simulate instead: draw yields from the
null model, refit it, and compute S again. This is the parametric bootstrap. Standard normal yields
will do, since S does not depend on the mean or the scale.
"""

# %% alt="The chance of exceeding each value of S: the large-sample curve is above the simulated"
rng = np.random.default_rng(1)
draws = np.array([pairwise_statistic(rng.normal(size=(6, 5))) for _ in range(9999)])

values = np.linspace(0.01, 5, 200)
figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.plot(values, [np.mean(draws >= value) for value in values], label="simulated, six batches")
axes.plot(values, stats.norm.sf(np.sqrt(values)), "--", label="large-sample theory")
axes.set(xlabel="S", ylabel="Chance of a larger value", ylim=(0, 0.5))
axes.legend()
plt.show()

# %% [markdown]
"""
The large-sample curve is too high over most of this range. Estimating the mean makes residuals
slightly negatively correlated, which the simulation allows for. The p-value is the share of draws
that reach the observed statistic, counting the data as one more draw. A balanced Gaussian layout
also has an exact F test, and all three agree within Monte Carlo error.
"""

# %%
pvalues = {
    "by hand": (1 + np.sum(draws >= by_hand)) / (1 + len(draws)),
    "score_test": batches.pvalue,
    "exact F test": stats.f_oneway(*dyestuff["Yield"].to_numpy().reshape(6, 5)).pvalue,
}
pd.Series(pvalues).round(4).to_frame("p-value")

# %% [markdown]
"""
## Step 4: search over the shapes of the covariance

With a random intercept *and* slope, each pair's product is weighted by the covariance that the two
rows would have. That depends on a shape γ: how the variance is split, and the correlation. Under
the null there is no variance to split, so γ cannot be estimated. Zhu and Zhang (2006) compute
X(γ) for every shape and keep the largest. Here is X along one line of shapes, with no correlation.
"""

# %% alt="The score against the slope's share of the variance, peaking at a small share"
sleepstudy = load_dataset("sleepstudy")
formula = "Reaction ~ Days + (Days | Subject)"
angles = np.linspace(0, np.pi / 2, 100)
line = pd.DataFrame({"gamma1": angles, "gamma2": 0.0})
along = score_test(formula, sleepstudy, grid=line, rng=1).profile()
slope_share = np.sin(along["(Days | Subject) gamma1"]) ** 2

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.plot(slope_share, along["X"])
axes.set(xlabel="The slope's share of the variance", ylabel="X")
plt.show()

# %% [markdown]
"""
A mix beats both the intercept alone, at the left end, and the slope alone, at the right. Picking
the best shape inflates the statistic, so every null draw gets the same search.

The paper searches a grid of 620 shapes. `score_test` finds the exact maximum, which is never lower
and does not depend on the units of the slope.
"""

# %%
units = {"days": sleepstudy, "hours": sleepstudy.assign(Days=24 * sleepstudy["Days"])}
searches = pd.DataFrame(
    {
        name: {unit: score_test(formula, data, grid=grid).statistic for unit, data in units.items()}
        for name, grid in [("exact", None), ("paper's grid", "paper")]
    }
)
searches.round(2)

# %% [markdown]
"""
Other families follow the same steps, with the derivative of each row's log density in place of
its residual. [The method](../docs/method.md) gives the formulas.
"""
