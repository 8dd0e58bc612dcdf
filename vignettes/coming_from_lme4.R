# The R side of coming_from_lme4.py. In this folder, run
#   R --vanilla --quiet < coming_from_lme4.R > coming_from_lme4.Rout
# It also writes coming_from_lme4.csv.
options(show.signif.stars = FALSE, width = 90)
suppressMessages(library(lme4))
R.version.string
packageVersion("lme4")

m1 <- lmer(Yield ~ 1 + (1 | Batch), Dyestuff, REML = FALSE)
m0 <- lm(Yield ~ 1, Dyestuff)
(dyestuff <- anova(m1, m0))

(dyestuff_f <- anova(lm(Yield ~ Batch, Dyestuff))$`Pr(>F)`[1])

set.seed(1)
p <- replicate(1000, {
  Dyestuff$Yield <- rnorm(30)
  m1 <- suppressMessages(lmer(Yield ~ 1 + (1 | Batch), Dyestuff, REML = FALSE))
  anova(m1, lm(Yield ~ 1, Dyestuff))$`Pr(>Chisq)`[2]
})
mean(p <= 0.05)

m1 <- glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), cbpp, binomial)
m0 <- glm(cbind(incidence, size - incidence) ~ period, binomial, cbpp)
(herds <- anova(m1, m0))

m1 <- lmer(distance ~ age + (age | Subject), nlme::Orthodont, REML = FALSE)
m0 <- lmer(distance ~ age + (1 | Subject), nlme::Orthodont, REML = FALSE)
(slope <- anova(m1, m0))

m1 <- lmer(strength ~ 1 + (1 | batch/cask), Pastes)
(pastes <- lmerTest::ranova(m1))

casks <- aggregate(strength ~ batch + cask, Pastes, mean)
pastes_f <- anova(lm(strength ~ batch, casks))$`Pr(>F)`[1]
tests <- list(dyestuff, herds, slope, pastes["(1 | batch)", ])
write.csv(data.frame(
  data = c("Dyestuff", "cbpp", "Orthodont", "Pastes"),
  likelihood_ratio = signif(sapply(tests, function(t) tail(t$`Pr(>Chisq)`, 1)), 4),
  exact_F = signif(c(dyestuff_f, NA, NA, pastes_f), 4)
), "coming_from_lme4.csv", row.names = FALSE)
