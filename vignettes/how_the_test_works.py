# %% [markdown]
"""
# How the test works

**How can a model without random effects tell that it needs them?** If the rows of a cluster share
something that the model leaves out, their residuals tend to have the same sign. This lesson builds
the test from that idea in a few lines of NumPy, and checks each step against `score_test`.
Steps 1, 2 and 4 give the statistic of Zhu and Zhang (2006). The bootstrap in step 3 and the
adjustment in step 5 are what mixedscore adds to it.

## Step 1: fit the null model

`Dyestuff` has five yields from each of six batches. With no batch effect, the model is one mean.
"""

# %% alt="Residuals by batch: C and E lie mostly above zero, and F wholly below"
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import optimize, stats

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
## Step 5: allow for the fit and for uneven clusters

The paper's statistic does well on even designs like those above. Now take one cluster of 1,000 rows
and fifty of five. The data are **simulated**: the cluster effects have standard deviation 0.5, and
the errors 1. We draw 2,000 data sets, and compute the statistic of step 2 for each. The sum over a
cluster's pairs is quick to find from its squared total, less its rows' own squares.
"""

# %%
sizes = np.array([1000] + [5] * 50)
cluster = np.repeat(np.arange(len(sizes)), sizes)
n = len(cluster)


def draw(effect_sd):
    return rng.normal(scale=effect_sd, size=len(sizes))[cluster] + rng.normal(size=n)


def squared_totals(y):
    return np.bincount(cluster, (y - y.mean()) / y.std()) ** 2


def paper_score(y):
    return (squared_totals(y).sum() - n) / np.sqrt(2 * sizes @ (sizes - 1))


rng = np.random.default_rng(1)
with_effects = [draw(0.5) for _ in range(2000)]
at_zero = [y for y in with_effects if paper_score(y) <= 0]
print(f"The paper's statistic is 0 in {len(at_zero) / len(with_effects):.0%} of the data sets.")

# %% [markdown]
"""
About a quarter of the data sets give a statistic of 0, and so a p-value of 1, although the clusters
do differ. Two things have gone wrong, and each has its own repair.

**The fitted mean follows the large cluster**, so that cluster's residuals nearly cancel. The paper
expects a cluster's squared total to be about its size. After the fit it is only about
size × (1 − size / n), where n counts all rows. That is 200 and not 1,000 for the large cluster. To
*centre* the score, subtract what is really expected. This is the correction that REML makes to
maximum likelihood.

**The large cluster drowns out the others.** It has 99.9% of the pairs, but only one of the 51
random effects. To *temper* the score, give each cluster the weight 1 / (1 + κ × size). These
weights suit a cluster variance of κ times the error variance, while the paper's equal weights suit
one near zero. We choose a κ that the design can just detect, by an equation that
[the method](../docs/method.md#tempering) explains.
"""


# %%
def detectability(kappa):
    x = kappa * sizes
    return np.sum(np.log1p(x) - x / (1 + x))


kappa = optimize.brentq(lambda kappa: detectability(kappa) - 6, 0, 10)
tempered = 1 / (1 + kappa * sizes)
covariance = np.diag(sizes) - np.outer(sizes, sizes) / n  # of the residuals' totals, under the null


def centred_score(y, weights):
    expected = weights @ np.diag(covariance)
    # The divisor n - 1 allows for having estimated the error variance too.
    score = weights @ squared_totals(y) - expected * n / (n - 1)
    variance = 2 * (weights @ covariance**2 @ weights - expected**2 / (n - 1))
    return score / np.sqrt(variance)


scores = {
    "paper": paper_score,
    "centred": lambda y: centred_score(y, np.ones(len(sizes))),
    "centred and tempered": lambda y: centred_score(y, tempered),
}
y = at_zero[0]
by_step = pd.Series({name: max(score(y), 0) ** 2 for name, score in scores.items()})
by_step.round(2).to_frame("statistic")

# %% [markdown]
"""
Those are the statistics for the first data set in which the paper's is 0. `score_test` shows the
first under `Statistic`, and the last under `Adjusted` in the combined row. Its p-value rests on the
adjusted one, unless you pass `compare="paper"`. The last digit may differ from ours, because the
package's formula serves every family and is exact only to second order.
"""

# %%
uneven = score_test("y ~ 1 + (1 | cluster)", pd.DataFrame({"y": y, "cluster": cluster}), rng=1)
uneven.summary()

# %% [markdown]
"""
The F test is exact for uneven clusters too, so it can tell us which answer is right.
"""


# %%
def f_test(y):
    explained = np.sum(squared_totals(y) / sizes) / n
    between, within = len(sizes) - 1, n - len(sizes)
    return stats.f.sf(explained / between / ((1 - explained) / within), between, within)


print(f"exact F test: p = {f_test(y):.1g}")

# %% [markdown]
"""
It agrees that the clusters differ. One data set proves little, so here is the share of all 2,000
in which each test finds the effects at the 5% level. As in step 3, each score's critical value
comes from data simulated with no effects.
"""

# %%
without_effects = [draw(0) for _ in range(2000)]
found = {}
for name, score in scores.items():
    critical = np.quantile([score(y) for y in without_effects], 0.95)
    found[name] = np.mean([score(y) > max(critical, 0) for y in with_effects])
found["exact F test"] = np.mean([f_test(y) <= 0.05 for y in with_effects])
pd.Series(found).round(2).to_frame("power")

# %% [markdown]
"""
Here tempering does most of the work, and brings the score test level with the F test. Centring
matters most when there are many fixed blocks or cluster-level covariates. In a balanced layout like
`Dyestuff` the weights are all equal and centring only shifts the score, so the data and the draws
keep their order. That is why step 3 matched `score_test` without either.

Other families follow the same steps, with the derivative of each row's log density in place of
its residual. [The method](../docs/method.md) gives the formulas.
"""
