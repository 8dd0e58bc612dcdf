# Writes outside_values.json: what established tests give where they coincide with ours.
# Run from the repository's root: Rscript tests/oracles/outside_values.R
# On Debian: apt-get install r-cran-{plm,lmtest,spdep,jsonlite}
#
# Each case gives the arguments of score_test, and the `value` that its `quantity` ("statistic" or
# "pvalue") must have for the test named in `test`. `row` in a formula is the row number, a column
# that the reader adds.

library(plm) # plmtest looks for plm() on the search path

read <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
case <- function(data, formula, test, value, outside, quantity = "statistic", ...) {
  list(
    data = data, formula = formula, arguments = modifyList(list(family = "gaussian"), list(...)),
    test = test, quantity = quantity, value = as.numeric(value), outside = outside
  )
}
cases <- list()

panel <- function(formula, ...) {
  plm::plmtest(formula, data = read("Grunfeld"), index = c("firm", "year"), ...)$statistic
}
cases$breusch_pagan_panel <- case(
  "Grunfeld", "inv ~ value + capital + (1 | firm)", "combined",
  panel(inv ~ value + capital, type = "bp"), "plm::plmtest(type = 'bp')"
)
# In Grunfeld the score for years is negative, so the constraint binds; in Penicillin neither is.
cases$two_way_panel <- case(
  "Grunfeld", "inv ~ value + capital + (1 | firm) + (1 | year)", "combined",
  panel(inv ~ value + capital, effect = "twoways", type = "ghm"),
  "plm::plmtest(effect = 'twoways', type = 'ghm')"
)
cases$two_way_both_positive <- case(
  "Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)", "combined",
  plm::plmtest(diameter ~ 1,
    data = read("Penicillin"), index = c("plate", "sample"), effect = "twoways", type = "ghm"
  )$statistic,
  "plm::plmtest(effect = 'twoways', type = 'ghm')"
)

spread <- function(variance) {
  lmtest::bptest(Reaction ~ Days, variance, studentize = FALSE, data = read("sleepstudy"))$statistic
}
cases$breusch_pagan_diagonal <- case(
  "sleepstudy", "Reaction ~ Days + (Days || Subject)", "overdispersion",
  spread(~ I(Days^2)), "lmtest::bptest on Days^2, not studentized"
)
cases$breusch_pagan_unstructured <- case(
  "sleepstudy", "Reaction ~ Days + (Days | Subject)", "overdispersion",
  spread(~ Days + I(Days^2)), "lmtest::bptest on Days and Days^2, not studentized"
)

cases$one_way_f <- case(
  "Dyestuff", "Yield ~ 1 + (1 | Batch)", "combined",
  anova(lm(Yield ~ Batch, read("Dyestuff")))["Batch", "Pr(>F)"], "exact F test", "pvalue"
)
# With F below 1 the score is negative: the statistic is 0 and the p-value 1, unlike the F test's.
stopifnot(anova(lm(Yield ~ Batch, read("Dyestuff2")))["Batch", "F value"] < 1)
cases$one_way_f_below_one <- case(
  "Dyestuff2", "Yield ~ 1 + (1 | Batch)", "combined", 1, "F is below 1", "pvalue"
)
nested <- anova(lm(strength ~ batch / cask, read("Pastes")))
cases$nested_f <- case(
  "Pastes", "strength ~ 1 + (1 | batch/cask)", "combined",
  pf(nested$`Mean Sq`[1] / nested$`Mean Sq`[2], nested$Df[1], nested$Df[2], lower.tail = FALSE),
  "exact F test of batches against casks", "pvalue",
  given = "(1 | batch:cask)"
)

counts <- glm(y ~ lbase * trt + lage + V4, poisson, read("epil"), epsilon = 1e-14)
p_b <- sum((counts$y - fitted(counts))^2 - counts$y) / sqrt(2 * sum(fitted(counts)^2))
stopifnot(p_b > 0)
cases$dean <- case(
  "epil", "y ~ lbase * trt + lage + V4 + (1 | row)", "overdispersion", p_b^2,
  "the square of Dean's P_B, from its formula and R's glm fit",
  family = "poisson"
)

# W is 1 for two different plots at most `radius` apart in (latitude, longitude), else 0. No
# distance is near the radius. The diagonal of K does not enter the pairwise statistic, so
# K = W + c I serves for any c that makes it positive definite, such as W's largest row sum.
wheat <- read("Wheat2")
radius <- 4.4
positions <- as.matrix(wheat[c("latitude", "longitude")])
stopifnot(min(abs(dist(positions) - radius)) > 0.01)
neighbours <- spdep::dnearneigh(positions, 0, radius)
W <- spdep::nb2listw(neighbours, style = "B")
fit <- lm(yield ~ variety, wheat)
stopifnot(sum(resid(fit) * spdep::lag.listw(W, resid(fit))) > 0)
cases$spatial_error <- c(
  case(
    "Wheat2", "yield ~ variety + propto(1 | row, K)", "pairwise",
    spdep::lm.LMtests(fit, W, test = "LMerr")$LMerr$statistic, "spdep::lm.LMtests, LMerr"
  ),
  list(radius = radius, n_links = sum(spdep::card(neighbours)))
)

versions <- sapply(c("base", "plm", "lmtest", "spdep"), function(p) format(packageVersion(p)))
jsonlite::write_json(
  list(versions = as.list(versions), cases = cases), "tests/oracles/outside_values.json",
  auto_unbox = TRUE, pretty = TRUE, digits = NA
)
