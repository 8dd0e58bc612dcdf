# %% [markdown]
"""
# Scanning many outcomes

An experiment that measures thousands of genes asks the same question of each. **Which of them
differ between donors?** A score test fits no mixed model, so `scan` can ask them all in one call.

## The data

These data are simulated. Twenty donors each give six samples, three of them treated, and 5,000
genes are measured in every sample. In the first 100 genes the donors differ, with a standard
deviation of 0.8 against 1 for the noise. One gene was never detected, and one lost two samples.
"""

# %%
import numpy as np
import pandas as pd

from mixedscore import scan, score_test

rng = np.random.default_rng(1)
donor = np.repeat(range(20), 6)
samples = pd.DataFrame({"donor": donor, "treated": np.tile([0, 1], 60)})

values = rng.normal(size=(120, 5000))
values[:, :100] += rng.normal(0, 0.8, (20, 100))[donor]
values[:, 100] = 0
values[:2, 101] = np.nan
genes = pd.DataFrame(values).add_prefix("gene")

# %% [markdown]
"""
## The scan

The formula has no response, since each column of `outcomes` takes that place in turn. `min_pvalue`
asks for p-values down to 1e-10, far below what counting null draws can give.
"""

# %% tags=["warns"]
formula = "~ treated + (1 | donor)"
table = scan(formula, samples, outcomes=genes, min_pvalue=1e-10, rng=1, progress=False)
table.loc[["gene0", "gene1", "gene100", "gene101", "gene102"], ["statistic", "nobs"]].round(2)

# %% [markdown]
"""
The one warning sums up all the genes. The constant gene could not be tested, and the gene with
missing values was tested on the rows that it has. The `note` column says so for each.

## Which genes to report

Among 5,000 tests, some 250 would have a p-value below 0.05 by chance. The `qvalue` allows for that:
among the genes with a q-value of 0.05 or less, about one in twenty is expected to be a false find.
Here we know the truth, so we can count them.
"""

# %%
truth = np.where(np.arange(5000) < 100, "donors differ", "no effect")
found = table["qvalue"] <= 0.05
share_found = found.groupby(truth).mean()
share_found.to_frame("rejected").round(3)

# %% [markdown]
"""
Nearly all the genes with an effect are found, and very few of the others.

## Is the null model sound?

The QQ plot sets the sorted p-values against those that chance would give. Most genes have no
effect, so the points should follow the line at the left, and leave it only at the right. If they
rose from the start, something would be affecting every gene, such as a batch that the formula
lacks. The step at the bottom is normal: a gene whose donors differ less than chance would have it
gets a p-value of 1. The flat top is `min_pvalue`, so those p-values are bounds, as their
`note` says.
"""

# %% alt="A QQ plot whose points follow the diagonal for most genes, and then rise steeply"
table.plot()

# %% [markdown]
"""
## A closer look at one gene

A very small p-value relies on the far tail of the family, where real data are rarely normal. So
look at a gene before you report it. `score_test` gives the same statistic, and shows how much each
donor adds to the score.
"""

# %%
result = score_test("gene0 " + formula, samples.join(genes["gene0"]), rng=1)
parts = result.contributions()["contribution"]
parts.nlargest(3).round(2)

# %% [markdown]
"""
For counts, pass the raw values with `family="negative_binomial"` and the logarithm of each sample's
total as `offset`. Each gene then needs null draws of its own, which takes longer.
[Many outcomes](../docs/scan.md) explains that, and how to use several cores.
"""
