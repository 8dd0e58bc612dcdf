# Null log-likelihoods and estimates, stored in null_estimates.json.
# From the project's root: Rscript tests/report/null_estimates.R
#
# logLik() of a gamma glm does not use the maximum likelihood dispersion, and with weights neither
# it nor the inverse Gaussian's reads them as precisions. Those are maximized here from the density.
# For a probit or cloglog mixed model the reference is glmmTMB: see tests/mixed/reference/fits.R.
suppressMessages({library(lme4); library(glmmTMB)})
read <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
tight <- glm.control(epsilon = 1e-14, maxit = 200)
linear <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
laplace <- glmerControl(optimizer = "bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))

densities <- list(
  gamma = function(y, mu, phi) dgamma(y, 1 / phi, 1 / (phi * mu), log = TRUE),
  inverse_gaussian = function(y, mu, phi) -(log(2 * pi * phi * y^3) + (y - mu)^2 / (phi * mu^2 * y)) / 2
)

case <- function(dataset, fixed, family, link, weights = NULL, given = NULL) {
  data <- read(dataset)
  data$w <- if (is.null(weights)) 1 else data[[weights]]
  formula <- as.formula(paste(c(fixed, given), collapse = " + "))
  if (!is.null(given)) {
    fit <- if (family == "gaussian") lmer(formula, data, weights = w, control = linear)
      else if (link %in% c("probit", "cloglog")) glmmTMB(formula, data, binomial(link))
      else glmer(formula, data, family, weights = w, control = laplace)
    parameters <- if (link %in% c("probit", "cloglog")) c(fixef(fit)$cond, unlist(VarCorr(fit)$cond))
      else c(fixef(fit), as.data.frame(VarCorr(fit))$vcov)
  } else if (family == "ordinal") {
    data$rating <- ordered(data$rating)
    fit <- ordinal::clm(formula, data = data, link = link, control = list(gradTol = 1e-10))
    parameters <- c(fit$beta, fit$alpha)
  } else if (family == "negative_binomial") {
    fit <- MASS::glm.nb(formula, data, control = tight)
    parameters <- c(coef(fit), fit$theta)
  } else {
    name <- switch(family, gamma = "Gamma", inverse_gaussian = "inverse.gaussian", family)
    fit <- glm(formula, get(name)(link), data, weights = w, control = tight)
    has_dispersion <- !family %in% c("binomial", "poisson")
    parameters <- c(coef(fit), if (has_dispersion) deviance(fit) / nrow(data))
  }
  loglik <- logLik(fit)
  if (family == "gamma" || (family == "inverse_gaussian" && !is.null(weights))) {
    total <- function(t) sum(densities[[family]](fit$y, fitted(fit), exp(t) / data$w))
    best <- optimize(total, c(-20, 5), maximum = TRUE, tol = 1e-10)
    loglik[1] <- best$objective
    parameters <- c(coef(fit), exp(best$maximum))
  }
  list(dataset = dataset, fixed = fixed, family = family, link = link, weights = weights,
       given = given, loglik = c(loglik), aic = AIC(loglik), parameters = I(unname(parameters)))
}

herds <- "cbind(incidence, size - incidence) ~ factor(period)"
share <- "I(incidence / size) ~ factor(period)"
rate <- "incidence ~ factor(period) + offset(log(size))"
cases <- list(
  case("Orthodont", "distance ~ age", "gaussian", "identity"),
  case("Orthodont", "distance ~ age", "gaussian", "identity", "age"),
  case("Orthodont", "distance ~ age", "gaussian", "log", "age"),
  case("Orthodont", "distance ~ age", "gamma", "inverse"),
  case("Orthodont", "distance ~ age", "gamma", "log", "age"),
  case("Orthodont", "distance ~ age", "inverse_gaussian", "log"),
  case("Orthodont", "distance ~ age", "inverse_gaussian", "log", "age"),
  case("Orthodont", "I(distance > 24) ~ age", "binomial", "cloglog"),
  case("cbpp", herds, "binomial", "logit"),
  case("cbpp", share, "binomial", "probit", "size"),
  case("cbpp", rate, "poisson", "log"),
  case("cbpp", rate, "negative_binomial", "log"),
  case("wine", 'rating ~ I(temp == "warm")', "ordinal", "logit"),
  case("wine", 'rating ~ I(temp == "warm")', "ordinal", "cloglog"),
  case("sleepstudy", "Reaction ~ Days", "gaussian", "identity", given = "(Days | Subject)"),
  case("sleepstudy", "Reaction ~ Days", "gaussian", "identity", given = "(Days || Subject)"),
  case("sleepstudy", "Reaction ~ 0 + offset(10 * Days)", "gaussian", "identity", given = "(1 | Subject)"),
  case("Orthodont", "distance ~ I(age^2)", "gaussian", "identity", "age", "(age | Subject)"),
  case("cbpp", "incidence ~ size", "gaussian", "identity", given = "(1 | herd) + (1 | period)"),
  case("Dyestuff2", "Yield ~ 1", "gaussian", "identity", given = "(1 | Batch)"),
  case("cbpp", herds, "binomial", "logit", given = "(1 | herd)"),
  case("cbpp", share, "binomial", "logit", "size", "(1 | herd)"),
  case("cbpp", herds, "binomial", "probit", given = "(1 | herd)"),
  case("cbpp", herds, "binomial", "cloglog", given = "(1 | herd)"),
  case("cbpp", rate, "poisson", "log", given = "(1 | herd)"),
  case("epil", "y ~ lbase + period", "poisson", "log", given = "(period | subject)")
)
lines <- sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = I(12), null = "null")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "tests/report/null_estimates.json")
