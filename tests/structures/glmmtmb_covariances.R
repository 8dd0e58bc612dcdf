# Writes glmmtmb_covariances.json: glmmTMB's covariance matrices at fixed values of its parameters.
# Run from this folder: Rscript glmmtmb_covariances.R. The response is simulated and plays no part.
library(glmmTMB)
set.seed(1)
x <- c(0, 1, 2.5, 4)
y <- c(0, 2, 0.5, 1)
data <- data.frame(g = factor(rep(1:12, each = 4)), f = factor(1:4), response = rnorm(48))
data$time <- numFactor(rep(x, 12))
data$place <- numFactor(rep(x, 12), rep(y, 12))

stored <- function(name, left, theta, options = "") {
  formula <- as.formula(sprintf("response ~ %s(0 + %s | g%s)", name, left, options))
  fit <- glmmTMB(formula, data, start = list(theta = theta),
                 map = list(theta = factor(rep(NA, length(theta)))))
  matrix <- VarCorr(fit)$cond$g
  positions <- if (left == "f") matrix(0:3) else parseNumLevels(levels(data[[left]]))
  list(theta = theta, positions = unname(positions), matrix = matrix(c(matrix), nrow(matrix)))
}

sds <- log(c(0.5, 1, 2, 1.5))
cases <- list(
  us = stored("us", "f", c(sds, 0.3, -0.8, 0.5, 1.2, -0.2, 0.4)),
  diag = stored("diag", "f", sds),
  cs = stored("cs", "f", c(sds, -1.5)),
  toep = stored("toep", "f", c(sds, 0.5, -0.1, -0.3)),
  rr = stored("rr", "f", c(1, 0.7, -0.4, 0.2, 0.9, -1.1, 0.3), ", d = 2"),
  ar1 = stored("ar1", "f", c(0.2, -0.9)),
  ou = stored("ou", "time", c(0.2, -0.6)),
  exp = stored("exp", "place", c(0.2, 0.6)),
  gau = stored("gau", "place", c(0.2, 0.6)),
  mat = stored("mat", "place", c(0.2, 0.3, 0.8))
)
jsonlite::write_json(list(glmmTMB = format(packageVersion("glmmTMB")), cases = cases),
                     "glmmtmb_covariances.json", digits = 14, auto_unbox = TRUE, pretty = TRUE)
