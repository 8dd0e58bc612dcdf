# Mixed fits with a dispersion, a shape or thresholds, from glmmTMB and ordinal::clmm.
# From the project's root: Rscript tests/mixed/reference/families.R
#
# glmmTMB has no inverse Gaussian family. Parameters are in the order of `null_parameters`.
suppressMessages({library(glmmTMB); library(ordinal)})

read <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
tight <- glmmTMBControl(optCtrl = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))

variances <- function(parts) unlist(lapply(parts, function(m) c(diag(m), m[upper.tri(m)])))

fit <- function(dataset, fixed, given, family, link) {
  data <- read(dataset)
  model <- as.formula(paste(fixed, "+", given))
  if (family == "ordinal") {
    data$rank <- ordered(eval(model[[2]], data))
    # clmm has cloglog and loglog the other way round from clm, whose cloglog is ours.
    found <- clmm(update(model, rank ~ .), data = data, link = sub("cloglog", "loglog", link),
                  control = clmm.control(gradTol = 1e-7))
    values <- c(found$beta, variances(VarCorr(found)), found$alpha)
  } else {
    kind <- list(gamma = Gamma, gaussian = gaussian, negative_binomial = nbinom2)[[family]]
    found <- glmmTMB(model, data, kind(link = link), control = tight)
    extra <- if (family == "negative_binomial") c(shape = sigma(found)) else c(dispersion = sigma(found)^2)
    values <- c(fixef(found)$cond, variances(VarCorr(found)$cond), extra)
  }
  values <- c(values, loglik = logLik(found))
  data.frame(dataset, fixed, given, family, link, name = names(values), value = unname(values))
}

fits <- rbind(
  fit("epil", "y ~ lbase + period", "(1 | subject)", "negative_binomial", "log"),
  fit("grouseticks", "TICKS ~ factor(YEAR)", "(1 | BROOD) + (1 | LOCATION)", "negative_binomial", "log"),
  fit("sleepstudy", "Reaction ~ Days", "(Days | Subject)", "gamma", "log"),
  fit("epil", "I(y + 0.5) ~ period + offset(lbase)", "(1 | subject)", "gamma", "log"),
  fit("sleepstudy", "Reaction ~ Days", "(Days | Subject)", "gaussian", "log"),
  fit("Penicillin", "diameter ~ 1", "(1 | plate) + (1 | sample)", "gaussian", "log"),
  fit("sleepstudy", "I(Reaction %/% 60) ~ Days", "(1 | Subject)", "ordinal", "logit"),
  fit("sleepstudy", "I(Reaction %/% 60) ~ Days", "(Days | Subject)", "ordinal", "probit"),
  fit("sleepstudy", "I(Reaction %/% 60) ~ Days", "(1 | Subject)", "ordinal", "cloglog")
)
write.csv(fits, "tests/mixed/reference/families.csv", row.names = FALSE)
