# Stores the X, Z, response, offset and rows that lme4 and glmmTMB build on a small simulated frame.
# Run from this folder: Rscript r_model_matrices.R
suppressMessages({library(lme4); library(splines); library(jsonlite)})
invisible(Sys.setlocale("LC_COLLATE", "C"))

set.seed(1)
n <- 30
draw <- function(levels) sample(rep_len(levels, n))
with_gaps <- function(values, rows) replace(values, rows, NA)
frame <- data.frame(
  y = round(rnorm(n), 2), x = round(rnorm(n), 2), z = round(runif(n, 1, 5), 2),
  a = draw(1:4), b = draw(0:2), pos.x = round(runif(n, 1, 9), 1),
  xna = with_gaps(round(rnorm(n), 2), c(3, 17)), yna = with_gaps(round(rnorm(n), 2), 8),
  f = draw(c("p", "q", "r")), h = draw(c("u", "v")), fna = with_gaps(draw(c("k", "l", "m")), 11),
  flag = draw(c(TRUE, FALSE)), flagna = with_gaps(draw(c(TRUE, FALSE)), 21),
  ord = draw(c("low", "mid", "high", "top")), unused = draw(c("second", "third")),
  g = rep(c("g1", "g2", "g3", "g4", "g5"), each = 6), site = rep(1:3, 10),
  gna = with_gaps(rep(c(10, 2, 33), each = 10), 25),
  s = draw(0:5), total = draw(6:9), C = draw(1:3), I = draw(2:6), scale = draw(1:5),
  lambda = draw(1:6), `my col` = round(rnorm(n), 1), check.names = FALSE
)
write.csv(frame, "r_frame.csv", row.names = FALSE)
frame$ord <- factor(frame$ord, c("low", "mid", "high", "top"), ordered = TRUE)
frame$unused <- factor(frame$unused, c("first", "second", "third"))

fixed <- c(
  "1", "0", "x + z", "x - 1", "-1 + f", "0 + f + h", "0 + x + f", "0 + x:f", "0 + x:f + h",
  "0 + f + 1", "x * f", "f * h", "f:h", "0 + f:h", "f + f:h", "x:f", "x:z + x:f", "h:f + f",
  "f / x", "f / h / x", "(f + h) / x", "x %in% f", "f + h %in% f", "(x + z + f)^2", "(x + z + h)^3",
  "x^2", "x * z * h - x:z:h", "f * h - f", "(x + z):(f + h)", "x - (z - 1)", "x - xna",
  "I(a^2)", "I(-a^2) + I(2^-b)", "I(a %% 2) + I(a %/% 2)", "I(x * z / 2 - 1)", "scale(xna)",
  "scale(x, scale = FALSE) + scale(z, center = FALSE)", "scale(x) + xna", "I(x - mean(x))",
  "I(x / sd(x))", "I(xna > 0)", "I(a > 2 & b > 1)", "I(xna > 0 & a > 1)", "I(xna > 0 & a > 3)", "I(!flag)",
  "I(f == \"q\")", "I(fna %in% c(\"k\", \"m\"))", "I(ord >= \"high\")", "is.na(xna)", "0 + flag",
  "flag * x", "flagna", "ord", "0 + ord", "ord * x", "unused", "fna", "factor(a)",
  "as.factor(b):x", "ordered(a)", "factor(f, levels = c(\"r\", \"p\", \"q\"))",
  "factor(a, levels = 1:3)", "factor(b, labels = c(\"no\", \"some\", \"all\"))",
  "relevel(factor(f), ref = \"q\")", "C(factor(f), contr.sum)", "C(factor(a), contr.helmert)",
  "interaction(f, h)", "as.numeric(ord) + as.numeric(flag)", "as.integer(z)", "cut(z, 3)",
  "cut(x, c(-Inf, 0, 0.5, Inf))", "cut(a, c(1, 2, 4), include.lowest = TRUE, right = FALSE)",
  "sqrt(z) + log(pos.x) + exp(x)", "log(z, 2) + log1p(b) + abs(x)", "log(x)", "pmax(x, 0)",
  "round(z, 1) + sin(2 * pi * z)", "ifelse(xna > 0, z, 0)", "ifelse(a > 2, \"hi\", \"lo\")",
  "poly(x, 3)", "poly(x, 2, raw = TRUE):h", "poly(z, degree = 2) + xna", "ns(x, 3)", "ns(z, df = 1)",
  "ns(xna, knots = c(-0.5, 0.5), Boundary.knots = c(-1, 1))", "bs(z, df = 5)",
  "bs(x, knots = 0, degree = 1)", "cbind(x, z)", "x + offset(log(z))",
  "offset(xna) + offset(z) + f", "C + I + scale + lambda", "scale(scale) + I(I^2)", "`my col` * h",
  "x + I(2 * x) + z", "f + I(f == \"q\") + x",
  "round(x, 1) + round(a / 10 + 0.05, 1) + round(a / 2) + round(5 * a, -1)", "I(x - ave(x, g))",
  "ave(xna, g)", "ave(z, g, h, FUN = max) + ave(xna, f, h, FUN = length) + ave(x, g, FUN = sd)",
  "rank(a)", "qnorm(z / 6) + pnorm(x)", "I(x > quantile(x, 0.75))",
  "cut(z, quantile(z), include.lowest = TRUE)", "cut(x, quantile(x, probs = c(0, 1 / 3, 1)))"
)
random <- c(
  "(x | g)", "(1 + x | g)", "(0 + x | g)", "(x - 1 | g)", "(-1 + x + z | g)", "(f | g)",
  "(0 + f | g)", "(0 + flag | g)", "(ord | g)", "(x * h | g)", "(0 + x:f | g)", "(unused | g)",
  "(x + z || g)", "(0 + x + z || g)", "(x * z || g)", "(x + f || g)", "(ord || g)",
  "(1 | g/h)", "(1 | g/h/site)", "(x | g/h)", "(1 | g:site)", "(1 | g) + (1 | site)",
  "(1 | g) + (0 + x | g) + (z | site)", "(xna | gna)", "(poly(x, 2) | g)",
  "(I(a^2) + scale(xna) | g)", "(0 + dummy(f, \"q\") | g)", "((1 | g) + (1 | site))"
)
whole <- c(
  "y ~ x + 1 | g", "y ~ (1 | g) + x - 1", "yna ~ xna + (fna | gna)", "log(z) ~ x + (1 | g)",
  "s/total ~ x + (1 | g)", "cbind(s, total - s) ~ x + (1 | g)", "flag ~ x + (1 | g)",
  "I(xna > 0) ~ z + (1 | g)", "factor(h) ~ x + (1 | g)", "unused ~ x + (1 | g)"
)
structured <- c(
  "us(x | g)", "diag(x + f | g)", "diag(ord | g)", "cs(0 + f | g)", "toep(0 + factor(a) | g)",
  "rr(0 + f | g, d = 2)", "diag(x | g/h)"
)

describe <- function(text, fr, X, terms) {
  y <- model.response(fr)
  random <- lapply(seq_along(terms$cnms), function(k) {
    q <- length(terms$cnms[[k]])
    Zt <- as.matrix(terms$Ztlist[[k]])
    list(group = names(terms$cnms)[k], names = I(terms$cnms[[k]]),
         codes = as.integer(terms$flist[[attr(terms$flist, "assign")[k]]]),
         columns = unname(rowsum(Zt, rep_len(seq_len(q), nrow(Zt)))))
  })
  list(formula = text, rows = as.integer(rownames(fr)) - 1L,
       y = if (is.factor(y)) as.integer(y) - 1L else as.numeric(y),
       offset = as.numeric(model.offset(fr)), names = I(as.character(colnames(X))),
       X = as.numeric(X), random = random)
}
control <- glmerControl(check.nobs.vs.nRE = "ignore", check.nobs.vs.nlev = "ignore",
                        check.scaleX = "ignore", check.rankX = "silent.drop.cols")
with_lme4 <- function(text) {
  parsed <- suppressWarnings(glFormula(as.formula(text), frame, binomial, control = control))
  describe(text, parsed$fr, parsed$X, parsed$reTrms)
}
with_glmmtmb <- function(text) {
  parsed <- glmmTMB::glmmTMB(as.formula(text), frame, doFit = FALSE)
  describe(text, parsed$fr, parsed$condList$X, parsed$condList$reTrms)
}
cases <- c(
  lapply(c(paste("y ~", fixed, "+ (1 | g)"), paste("y ~ x +", random), whole), with_lme4),
  lapply(paste("y ~ x +", structured), with_glmmtmb)
)
writeLines(vapply(cases, toJSON, "", auto_unbox = TRUE, digits = I(11)), "r_model_matrices.jsonl")
