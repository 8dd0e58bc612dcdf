"""What the three tests say together, in a few plain sentences."""

from math import isnan

from mixedscore.driver.findings import Findings
from mixedscore.report.rounding import LEVEL, count
from mixedscore.scores.statistics import TESTS

ONLY_A_BOUND = "The p-value is only an upper bound."  # short, since pandas cuts long cells
_AT_LEVEL = f"at the {LEVEL:.0%} level"
_MOST_NAMED = 3
_MEND = (
    "Model that variance and test again. Use dispformula= for unequal variances, the "
    "negative_binomial or betabinomial family for overdispersed counts, or an effect for each "
    "row in a meta-analysis."
)


def read_together(findings: Findings) -> str:
    pvalues = [findings.tests[test].pvalue for test in TESTS]
    # True for evidence, False for none, None for no test.
    combined, pairwise, spread = found = [None if isnan(p) else p <= LEVEL for p in pvalues]
    if all(result is None for result in found):
        return "No test could be made, so nothing follows about the random effects."
    if 1 / (1 + findings.n_resamples) > LEVEL and not any(found):
        return (
            f"With {count(findings.n_resamples, 'draw')} no p-value can reach {LEVEL}, so nothing "
            "follows about the random effects. Raise n_resamples."
        )
    if findings.setting.conditional:
        return _given_kept_terms(findings)
    correlation = f"correlation {_where(findings.setting.within)}"
    binary = findings.setting.binary
    if not pairwise and not spread:
        return _neither_part(combined, pairwise, None if binary else spread, correlation)
    if binary:
        first, second = _binary_rows(pairwise, spread, correlation)
    else:
        first, second = _some_part(pairwise, spread, correlation)
    if spread and pairwise is None and not binary and _one_row_each(findings):
        second = "With one row for each level, that is how a random effect shows."
        if findings.setting.weights:
            second += " In a meta-analysis it is called heterogeneity."
    if spread and findings.setting.censored:
        second = "Hazards that are not proportional look like overdispersion too, so check them."
    if combined is False:
        second = _unconfirmed(findings)
    return f"{first} {second}".rstrip()


def _one_row_each(findings: Findings) -> bool:
    return set(findings.setting.n_groups.values()) == {findings.setting.nobs}


def _unconfirmed(findings: Findings) -> str:
    """Weigh evidence that only one part of the score shows, by Bonferroni's rule."""
    made = [part for part in findings.tests.values() if not isnan(part.pvalue)]
    best = min(made, key=lambda part: part.pvalue)
    start = f"The combined test does not confirm it {_AT_LEVEL}"
    if best.pvalue * len(made) <= LEVEL:
        return f"{start}, but it stands after allowing for {count(len(made), 'test')}."
    if best.at_floor:
        return f"{start}; raise n_resamples to see how strong it is."
    return f"{start}, so take it as a hint."


def explain_zeros(findings: Findings) -> list[str]:
    """A sentence for a statistic of 0, whether or not its test finds evidence."""
    combined = findings.tests["combined"]
    # A row of zeros beside a p-value of 1 looks as if something had gone wrong.
    if combined.compared == 0 and not any(p.pvalue <= LEVEL for p in findings.tests.values()):
        return [
            "A value of 0 is not a failure: the data show no more of the tested pattern than the "
            "null model expects. It is like a variance that lme4 estimates as zero."
        ]
    tests = [
        test for test, part in findings.tests.items() if not part.statistic and part.pvalue <= LEVEL
    ]
    if not tests:
        return []
    subject = f"The {' and '.join(tests)} {'statistics are' if tests[1:] else 'statistic is'} 0"
    compared = "compared value" if any(map(findings.is_ratio, tests)) else "adjusted score"
    return [
        f"{subject} beside a small p-value because the fixed effects absorb part of the random "
        f"effects, or a few large clusters outweigh the rest; the {compared} allows for both."
    ]


def _where(places: tuple[str, ...]) -> str:
    """Several terms are tested together, so the evidence belongs to no one of them."""
    if len(places) > _MOST_NAMED:
        return "under at least one of the random terms"
    return " or ".join(places)


def variance_doubt(findings: Findings) -> str:
    """Given kept terms: a sentence if a wrong variance may be all that the test has found."""
    combined, pairwise, spread = (findings.tests[test].pvalue for test in TESTS)
    if not combined <= LEVEL or pairwise <= LEVEL or isnan(spread):
        return ""
    if isnan(pairwise):
        return "What is added here changes only the variances of single rows."
    if spread <= LEVEL:
        return (
            "The evidence is for a wrong variance of the rows rather than for the added random "
            f"effects, though it does not rule them out. {_MEND}"
        )
    return (
        "The pairwise test, which allows for a wrong variance of the rows, finds no evidence "
        f"{_AT_LEVEL}."
    )


def _given_kept_terms(findings: Findings) -> str:
    combined, pairwise, spread = (findings.tests[test].pvalue for test in TESTS)
    beyond = "for random effects beyond those that the null model keeps"
    doubt = variance_doubt(findings)
    if combined <= LEVEL:
        if doubt and spread <= LEVEL and not isnan(pairwise):
            return doubt
        if pairwise <= LEVEL and not isnan(spread):
            doubt = "It stands after allowing for a wrong variance of the rows."
        return f"There is evidence {beyond}. {doubt}".rstrip()
    if pairwise <= LEVEL and not isnan(spread):
        return f"The pairwise test finds evidence {beyond}. {_unconfirmed(findings)}"
    rest = "That does not show that there are none."
    if spread <= LEVEL:
        rest = f"The variance of the rows may be wrong. {_MEND}"
    return f"The test finds no evidence {_AT_LEVEL} {beyond}. {rest}"


def _some_part(pairwise: bool | None, spread: bool | None, correlation: str) -> tuple[str, str]:
    if pairwise and spread:
        return (
            f"There is evidence both of {correlation} and of overdispersion, as random effects "
            "would produce.",
            "",
        )
    if pairwise:
        return (
            f"There is evidence of {correlation}, as random effects would produce.",
            ""
            if spread is None
            else f"Overdispersion is not detected {_AT_LEVEL}, which does not rule it out.",
        )
    if pairwise is None:
        return (
            "There is evidence of overdispersion: some rows vary more than the null model allows.",
            f"Whether there is also {correlation} cannot be tested here.",
        )
    return (
        f"The evidence is for overdispersion rather than {correlation}: some rows vary more "
        "than the null model allows.",
        f"Correlation is not detected {_AT_LEVEL}, which does not rule it out.",
    )


def _binary_rows(pairwise: bool | None, spread: bool | None, correlation: str) -> tuple[str, str]:
    """A 0/1 row's mean fixes its variance, so the overdispersion test sees only a wrong mean."""
    misfit = "the null model's probabilities fit poorly"
    if not pairwise:
        return (
            "Binary rows cannot be overdispersed, so the overdispersion test's evidence means "
            f"that {misfit}.",
            "Check the fixed part and the link.",
        )
    return (
        _some_part(True, None, correlation)[0],
        f"For binary rows, the small p-value for overdispersion means only that {misfit}."
        if spread
        else "",
    )


def _neither_part(
    combined: bool | None, pairwise: bool | None, spread: bool | None, correlation: str
) -> str:
    parts = ((correlation, pairwise), ("overdispersion", spread))
    tested = " or of ".join(name for name, result in parts if result is not None)
    if combined and not tested:
        return "There is evidence against the null model, but its source cannot be tested here."
    if combined:
        return (
            "The combined test finds evidence against the null model. Its source is unclear: "
            f"there is no separate evidence of {tested} {_AT_LEVEL}."
        )
    untested = f", and {correlation} cannot be tested here" if pairwise is None else ""
    return (
        f"No evidence of {tested or 'random effects'} is found {_AT_LEVEL}{untested}. "
        "That does not show that the random effects are absent."
    )
