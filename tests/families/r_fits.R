# Null fits in R, stored in r_fits.json. Run from this folder: Rscript r_fits.R
read <- function(name) read.csv(file.path("..", "..", "datasets", paste0(name, ".csv")))
tight <- glm.control(epsilon = 1e-14, maxit = 200)
lines <- character()
store <- function(data, family, link, coefficients, extras, loglik) {
  numbers <- function(x) paste(sprintf("%.15g", x), collapse = ", ")
  lines <<- c(lines, sprintf(
    '  {"data": "%s", "family": "%s", "link": "%s",\n   "coefficients": [%s],\n   "extras": [%s], "loglik": %s}',
    data, family, link, numbers(coefficients), numbers(extras), numbers(loglik)
  ))
}

epil <- read("epil")
ticks <- read("grouseticks")
fit <- MASS::glm.nb(y ~ lbase + lage, epil, control = tight)
store("epil", "negative_binomial", "log", coef(fit), 1 / fit$theta, logLik(fit))
fit <- MASS::glm.nb(y ~ lbase + lage, epil, link = sqrt, control = tight, start = c(2.5, 1, 0))
store("epil", "negative_binomial", "sqrt", coef(fit), 1 / fit$theta, logLik(fit))
fit <- MASS::glm.nb(TICKS ~ YEAR + HEIGHT, ticks, control = tight)
store("grouseticks", "negative_binomial", "log", coef(fit), 1 / fit$theta, logLik(fit))

wine <- read("wine")
for (link in c("logit", "probit", "cloglog")) {
  fit <- ordinal::clm(ordered(rating) ~ I(temp == "warm") + I(contact == "yes"),
    data = wine, link = link, control = list(gradTol = 1e-10)
  )
  store("wine", "ordinal", link, fit$beta, fit$alpha, logLik(fit))
}

cbpp <- read("cbpp")
for (link in c("logit", "probit", "cloglog", "cauchit", "log")) {
  fit <- glm(cbind(incidence, size - incidence) ~ period, binomial(link), cbpp, control = tight)
  store("cbpp", "binomial", link, coef(fit), numeric(), logLik(fit))
}

sleep <- read("sleepstudy")
for (link in c("inverse", "log", "identity")) {
  fit <- glm(Reaction ~ Days, Gamma(link), sleep, control = tight)
  shape <- MASS::gamma.shape(fit, it.lim = 100, eps.max = 1e-10)$alpha
  loglik <- sum(dgamma(sleep$Reaction, shape, shape / fitted(fit), log = TRUE))
  store("sleepstudy", "gamma", link, coef(fit), 1 / shape, loglik)
}
fit <- glm(Reaction ~ Days, inverse.gaussian, sleep, control = tight)
store("sleepstudy", "inverse_gaussian", "1/mu^2", coef(fit), deviance(fit) / nrow(sleep), logLik(fit))

writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "r_fits.json")
