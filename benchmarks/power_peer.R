# lme4's anova p-value for each data set that benchmarks/power.py has written.
suppressPackageStartupMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
formula <- y ~ x1 + x2 + (1 + z1 | cluster)
pvalue <- function(data) {
  table <- if (arguments[2] == "gaussian") {
    anova(lmer(formula, data, REML = FALSE), lm(nobars(formula), data))
  } else {
    anova(glmer(formula, data, binomial), glm(nobars(formula), binomial, data))
  }
  table[2, "Pr(>Chisq)"]
}
quietly <- function(data) {
  tryCatch(suppressWarnings(suppressMessages(pvalue(data))), error = function(e) NaN)
}
sets <- read.csv(arguments[1])
cat(sapply(split(sets, sets$set), quietly), sep = "\n")
