# Times lme4, RLRsim and pbkrtest for benchmarks/speed.py, which passes a folder of data.
suppressPackageStartupMessages({
  library(lme4)
  library(RLRsim)
  library(pbkrtest)
})
folder <- commandArgs(trailingOnly = TRUE)[1]
in_folder <- function(name) file.path(folder, paste0(name, ".csv"))
data(Contraception, package = "mlmRev")
write.csv(VerbAgg, in_folder("VerbAgg"), row.names = FALSE)
write.csv(InstEval, in_folder("InstEval"), row.names = FALSE)
set.seed(1)

# The best of up to five runs, as for mixedscore; slow work is run once.
seconds <- function(work) {
  times <- c()
  while (length(times) < 5 && sum(times) < 5) {
    times <- c(times, system.time(suppressWarnings(suppressMessages(work())))[["elapsed"]])
  }
  min(times)
}
n_timed <- 50
scaled_to_1999 <- function(work) seconds(work) * 1999 / n_timed
bootstrap_ratio <- function(null, full, refit_null) {
  scaled_to_1999(function() {
    for (y in simulate(null, n_timed)) logLik(refit(full, y)) - logLik(refit_null(y))
  })
}
modcomp <- function(full, null) {
  scaled_to_1999(function() PBmodcomp(full, null, nsim = n_timed, cl = 1))
}
one_glmer <- function(formula, data) seconds(function() glmer(formula, data, binomial))

herds <- cbind(incidence, size - incidence) ~ period + (1 | herd)
herds_and_rows <- update(herds, . ~ . + (1 | row))
cbpp$row <- seq_len(nrow(cbpp))
sleep_full <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy, REML = FALSE)
times <- list(
  sleepstudy = bootstrap_ratio(
    lm(Reaction ~ Days, sleepstudy), sleep_full, function(y) lm(y ~ Days, sleepstudy)
  ),
  cbpp = bootstrap_ratio(
    glm(nobars(herds), binomial, cbpp), glmer(herds, cbpp, binomial),
    function(y) glm(y ~ period, binomial, cbpp)
  ),
  cbpp_anova = seconds(function() {
    anova(glmer(herds, cbpp, binomial), glm(nobars(herds), binomial, cbpp))
  }),
  Dyestuff = seconds(function() exactRLRT(lmer(Yield ~ 1 + (1 | Batch), Dyestuff))),
  Contraception = one_glmer(
    use ~ age + I(age^2) + urban + livch + (urban | district), Contraception
  ),
  VerbAgg = one_glmer(r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item), VerbAgg),
  InstEval = seconds(function() lmer(y ~ service + (1 | s) + (1 | d) + (1 | dept), InstEval)),
  logistic = one_glmer(y ~ x1 + x2 + (1 + z1 | cluster), read.csv(in_folder("logistic"))),
  six = one_glmer(y ~ x + (z1 + z2 + z3 + z4 + z5 | g), read.csv(in_folder("six"))),
  given_slope = modcomp(
    sleep_full, lmer(Reaction ~ Days + (1 | Subject), sleepstudy, REML = FALSE)
  ),
  given_nested = modcomp(
    lmer(strength ~ (1 | batch / cask), Pastes, REML = FALSE),
    lmer(strength ~ (1 | batch:cask), Pastes, REML = FALSE)
  ),
  given_binomial = modcomp(glmer(herds_and_rows, cbpp, binomial), glmer(herds, cbpp, binomial))
)
write.csv(data.frame(case = names(times), seconds = unlist(times)), in_folder("times"))
