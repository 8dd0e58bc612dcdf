# The R side of given_study.py: Rscript given_study.R anova|time data.csv formula null family draws
suppressMessages(library(lme4))

arguments <- commandArgs(trailingOnly = TRUE)
sets <- read.csv(arguments[2])
sets$a <- factor(sets$a)
sets$b <- factor(sets$b)
family <- arguments[5]

fit <- function(formula, data) {
  formula <- as.formula(formula)
  if (family == "gaussian") {
    do.call(lmer, list(formula, data, REML = FALSE))
  } else {
    do.call(glmer, list(formula, data, family = family))
  }
}

compare <- function(data) {
  if (arguments[1] == "anova") {
    return(anova(fit(arguments[4], data), fit(arguments[3], data))[2, "Pr(>Chisq)"])
  }
  loadNamespace("pbkrtest")
  large <- fit(arguments[3], data)
  small <- fit(arguments[4], data)
  draws <- as.integer(arguments[6])
  sum(system.time(pbkrtest::PBmodcomp(large, small, nsim = draws, seed = 1, cl = 1))[-3])
}

for (data in split(sets, sets$set)) {
  value <- tryCatch(suppressMessages(suppressWarnings(compare(data))), error = function(e) NaN)
  cat(if (is.na(value)) "nan" else value, "\n")
}
