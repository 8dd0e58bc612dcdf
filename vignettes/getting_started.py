# %% [markdown]
"""
# Getting started

Eighteen people had their reaction time measured on ten days of a sleep restriction study. A
regression of reaction time on days treats the 180 rows as independent. **Is that good enough, or
does each person need a line of their own?**
"""

# %% alt="Reaction time against days: a grey line for each person, and the common regression line"
import matplotlib.pyplot as plt
import numpy as np

from mixedscore import load_dataset, score_test

sleepstudy = load_dataset("sleepstudy")

figure, axes = plt.subplots(figsize=(6, 3.5), layout="constrained")
axes.plot(sleepstudy.pivot(index="Days", columns="Subject", values="Reaction"), color="0.7")
slope, intercept = np.polyfit(sleepstudy["Days"], sleepstudy["Reaction"], 1)
axes.axline((0, intercept), slope=slope, linewidth=3)
axes.set(xlabel="Days", ylabel="Reaction time (ms)", ylim=(180, 480))
plt.show()

# %% [markdown]
"""
## Run the test

Write the mixed model that you would otherwise fit. `(Days | Subject)` gives each person an
intercept and a slope. The null hypothesis is that neither varies, and only that null model, the
plain regression, is fitted. The p-values come from simulation, so `rng` makes them repeat.
"""

# %%
result = score_test("Reaction ~ Days + (Days | Subject)", sleepstudy, rng=1)
result.summary()

# %% [markdown]
"""
## Read the output

Check the top lines first: are the null model and the counts of rows and people what you meant?
Then read the three tests.

| test | asks |
|---|---|
| combined | Is there any sign of random effects? **Report this one.** |
| pairwise | Are one person's rows correlated? |
| overdispersion | Does the spread change with `Days`, as it must if slopes vary? |

All three say yes, so the plain regression will not do. `Statistic` is the value that Zhu and Zhang
(2006) define. The p-value rests on `Adjusted`, which also allows for the fitted coefficients and
for clusters of uneven size. `< 0.0005` means that none of the 1,999 data sets simulated from the
null model gave so large a value. A larger `n_resamples` lowers that floor. The same numbers are in
a frame:
"""

# %%
result.to_frame().round(4)

# %% [markdown]
"""
`compared` is the summary's `Adjusted` column, and [how the test works](how_the_test_works.md)
builds it by hand. For the pairwise test it is also scaled by the residuals seen, for a reason that
[another vignette](correlation_or_overdispersion.md) shows.

## See where the evidence comes from
"""

# %% alt="Three panels: the score over covariance shapes, the null draws, and each person's part"
result.plot()

# %% [markdown]
"""
The left panel shows the score for each shape that the covariance could have: `gamma1` runs from
all intercept to all slope, and `gamma2` is their correlation. The statistic is the square of the
peak. The middle panel puts the adjusted statistic far beyond the null draws. The right panel splits
the adjusted score between people: 309 and 337, the fastest and the slowest on average, give the
most. Does the conclusion rest on them?
"""

# %%
others = sleepstudy[~sleepstudy["Subject"].isin(["309", "337"])]
without_two = score_test("Reaction ~ Days + (Days | Subject)", others, rng=1)
without_two.to_frame().loc[["combined"]].round(4)

# %% [markdown]
"""
It does not. A report could read: *the score test of Zhu and Zhang (2006), with mixedscore's
adjustment, rejected the hypothesis of no random intercepts or slopes (adjusted S = 377.9;
parametric bootstrap, 1,999 draws, p < 0.001).*

## Your own data

Pass any pandas, polars or pyarrow table, and `family=` if the response is not Gaussian. Read the
warnings: they point at things that change the answer. Here one label has a stray space, which
would split a person in two.
"""

# %% tags=["warns"]
untidy = sleepstudy.astype({"Subject": str})
untidy.loc[3, "Subject"] = "308 "
print(score_test("Reaction ~ Days + (Days | Subject)", untidy, rng=1).n_groups)

# %% [markdown]
"""
The test has not said which of intercept and slope is needed, nor how large their variances are.
For the first, see [which terms to keep](which_terms_to_keep.md). For the second, fit the mixed
model. [Results](../docs/results.md) lists everything that `result` holds.
"""
