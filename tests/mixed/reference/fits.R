# Mixed fits from lme4 and glmmTMB. From the project's root: Rscript tests/mixed/reference/fits.R
#
# lme4's convergence is tightened: at its default tolPwrss of 1e-7 the Laplace deviance is itself
# slightly off, which moves the variances. For probit and cloglog the reference is glmmTMB, whose
# Laplace approximation uses the observed curvature as ours does; lme4 uses the expected one.
suppressMessages({library(lme4); library(glmmTMB)})

read <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
linear <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
laplace <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))

fit <- function(dataset, formula, family = "gaussian", link = "", weights = "") {
  data <- read(dataset)
  data$w <- if (nzchar(weights)) data[[weights]] else 1
  model <- as.formula(formula)
  if (family == "gaussian") {
    table <- as.data.frame(VarCorr(lmer(model, data, weights = w, control = linear)))
  } else if (link == "") {
    table <- as.data.frame(VarCorr(glmer(model, data, family, control = laplace)))
  } else {
    parts <- VarCorr(glmmTMB(model, data, binomial(link)))$cond
    table <- data.frame(grp = names(parts), var1 = "(Intercept)", var2 = NA, vcov = unlist(parts))
  }
  data.frame(dataset, formula, family, link, weights, table[c("grp", "var1", "var2", "vcov")])
}

herds <- "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
fits <- rbind(
  fit("sleepstudy", "Reaction ~ Days + (1 | Subject)"),
  fit("sleepstudy", "Reaction ~ Days + (Days | Subject)"),
  fit("sleepstudy", "Reaction ~ Days + (Days || Subject)"),
  fit("Orthodont", "distance ~ age + (age | Subject)", weights = "age"),
  fit("Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)"),
  fit("Pastes", "strength ~ 1 + (1 | batch/cask)"),
  fit("Dyestuff2", "Yield ~ 1 + (1 | Batch)"),
  fit("cbpp", herds, "binomial"),
  fit("cbpp", herds, "binomial", "probit"),
  fit("cbpp", herds, "binomial", "cloglog"),
  fit("cbpp", "incidence ~ factor(period) + offset(log(size)) + (1 | herd)", "poisson"),
  fit("epil", "y ~ lbase + trt + period + (period | subject)", "poisson"),
  fit("grouseticks",
      "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)",
      "poisson")
)
write.csv(fits, "tests/mixed/reference/fits.csv", row.names = FALSE, na = "")
