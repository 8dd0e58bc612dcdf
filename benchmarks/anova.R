# lme4's anova p-value for each data set: Rscript anova.R sets.csv full null family
suppressPackageStartupMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[4]

fit <- function(text, data) {
  formula <- as.formula(text)
  is_mixed <- !is.null(findbars(formula))
  if (family == "gaussian") {
    if (is_mixed) lmer(formula, data, REML = FALSE) else lm(formula, data)
  } else {
    if (is_mixed) glmer(formula, data, family = family) else glm(formula, family, data)
  }
}
pvalue <- function(data) {
  full <- fit(arguments[2], data)
  null <- fit(arguments[3], data)
  anova(full, null)[2, "Pr(>Chisq)"]
}
quietly <- function(data) {
  value <- tryCatch(suppressWarnings(suppressMessages(pvalue(data))), error = function(e) NaN)
  if (is.na(value)) NaN else value
}
sets <- read.csv(arguments[1])
cat(sapply(split(sets, sets$set), quietly), sep = "\n")
