# %% [markdown]
"""
# Time, space and your own structure

A random intercept makes every pair of rows in a cluster equally alike. Often it is the rows close
in time or space that are alike, and you do not know how close. The test searches over that too.

## Time: is a level for each animal enough?

`Ovary` has daily counts of follicles in 11 mares over one cycle. The null model gives each mare a
level of her own, as a fixed effect, and all of them a common wave. **Are the errors that remain
independent from day to day?**
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mixedscore import load_dataset, register_structure, score_test

ovary = load_dataset("Ovary")
ovary["day"] = ovary.groupby("Mare", observed=True)["Time"].rank()
wave = "sin(2 * pi * Time) + cos(2 * pi * Time)"
serial = score_test(f"follicles ~ Mare + {wave} + ar1(0 + day | Mare)", ovary, rng=1)
serial.summary()

# %% alt="The score against rho, peaking near 0.6, beside the null draws and each mare's part"
serial.plot()

# %% [markdown]
"""
They are not. The score peaks at a correlation of about 0.6 between one day and the next. That is a
starting value for a fit, not an estimate. There is no overdispersion test, since `ar1` adds the
same variance to every row, which the residual variance absorbs. For the same reason the curve has a
gap at 0, where there is no correlation left to test.

The adjusted statistic is much larger than the paper's here. Fitting a level for each mare makes her
residuals cancel, which hides correlation, and [the adjustment](how_the_test_works.md) allows for
that.

Leaving `Mare` out of the fixed part asks a different question. Lasting differences between mares
then count as correlation, and pull the peak toward 1, which is a random intercept.
"""

# %%
pooled = score_test(f"follicles ~ {wave} + ar1(0 + day | Mare)", ovary, rng=1)
pooled.gamma.loc[["combined"]].round(2)

# %% [markdown]
"""
For unevenly spaced times, write `ou(0 + Time | Mare)`.

## Space: did the blocks do their job?

`Wheat2` is a trial of 56 varieties in four blocks. The usual analysis assumes that plots are
independent once block and variety are allowed for. **Are they?** `exp` is a correlation that decays
with distance, and `| 1` says that there is a single field.
"""

# %%
wheat = load_dataset("Wheat2")
field = score_test("yield ~ variety + Block + exp(0 + longitude + latitude | 1)", wheat, rng=1)
field.summary()

# %% alt="A map of the field's residuals, with patches of high and of low yield"
residuals = field.null_fit.resid_response
figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
limit = abs(residuals).max()
colours = {"c": residuals, "cmap": "RdBu", "vmin": -limit, "vmax": limit}
plots = axes.scatter(wheat["longitude"], wheat["latitude"], s=130, marker="s", **colours)
axes.set(xlabel="longitude", ylabel="latitude")
figure.colorbar(plots, label="Residual yield")
plt.show()

# %% [markdown]
"""
The map shows what the test found: patches of good and poor ground that the blocks do not follow.
A variety's mean depends on where it was sown, so varieties should be compared with a spatial model.
The score peaks at a range of about 4 in the units of the coordinates, which `field.gamma` holds.
A trend left out of the fixed part would also show as spatial correlation; the test cannot tell the
two apart.

## Your own structure: do people drift apart?

Suppose that each person in `sleepstudy` has one vulnerability to lost sleep, whose effect grows
by a constant factor each day. The random effect of person *i* is then bᵢ exp(rate × Days), with an
unknown rate. Write that loading as a function, give bounds for its parameter, and use its name in
a formula. `z` holds the columns left of the bar.
"""


# %% alt="The score against the rate, peaking just above 0.1, beside the null draws and each part"
def growth(z, rate):
    return np.exp(rate * z[:, 0])


register_structure("growth", loadings=growth, bounds={"rate": (-0.5, 0.5)})

sleepstudy = load_dataset("sleepstudy")
drift = score_test("Reaction ~ Days + growth(0 + Days | Subject)", sleepstudy, rng=1)
drift.plot()

# %% [markdown]
"""
The peak is at a positive rate, about 0.12, which points to differences that grow from day to day.
A rate of 0 is a random intercept, and scores lower.
"""

# %%
intercept = score_test("Reaction ~ Days + (1 | Subject)", sleepstudy, rng=1)
tests = {"growth": drift, "intercept": intercept}
pd.DataFrame({name: test.to_frame().loc["combined"] for name, test in tests.items()}).T.round(4)

# %% [markdown]
"""
Both p-values are against no random effects at all; neither compares the two structures. The p-value
allows for the search within the bounds, so choose the bounds before looking at the result. A peak
on a bound means that the score was still rising there.

`register_structure` also takes a covariance matrix or a function of distance: see
[structures](../docs/structures.md#your-own-structure).
"""
