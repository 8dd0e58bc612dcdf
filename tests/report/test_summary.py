import itertools
import re
import unicodedata
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixedscore import MixedScoreWarning, ScoreTestResult, load_dataset, score_test
from mixedscore.errors import Note
from mixedscore.report.text import wrap
from tests.report.cases import CASES, case, flowing, renamed, slope_findings, with_pvalues


def columns(line):
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in line
    )


def reading(result):
    paragraphs = result.summary().split("\n\n")[1:]
    return flowing(next(p for p in paragraphs if not p.startswith(("Test ", "Adjusted,"))))


@pytest.mark.parametrize("name", CASES)
def test_fits_one_screen_and_says_the_same_as_html(name):
    summary = case(name).summary()
    lines = summary.splitlines()
    assert max(map(len, lines)) <= 80 and len(lines) <= 30
    assert summary.isascii()
    shown = "".join(ElementTree.fromstring(summary._repr_html_()).itertext())
    assert re.sub(r"[\s:]", "", shown) == re.sub(r"[\s:]", "", summary)


def test_shows_itself_without_quotes(capsys):
    result = case("slopes")
    print(result.summary())
    assert capsys.readouterr().out == repr(result.summary()) + "\n" == f"{result}\n"
    assert repr(result).endswith("(Days | Subject): statistic 353.49, p-value < 0.01>")


def test_cbpp_is_read_as_overdispersion():
    summary = str(case("herds").summary())
    assert "evidence is for overdispersion rather than correlation within herd" in summary
    assert "99 successes in 842 trials" in summary


def test_the_level_that_is_success_is_named():
    data = load_dataset("Contraception")
    result = score_test("use ~ 1 + (1 | district)", data, "binomial", n_resamples=1)
    assert "success is 'Y'" in result.summary()


@pytest.mark.parametrize(("compare", "heading"), [(None, "Adjusted"), ("paper", "Compared")])
def test_each_pvalue_stands_beside_the_value_that_it_rests_on(compare, heading):
    result = case("slopes", compare)
    text = flowing(result)
    assert f"Statistic {heading} p-value" in text
    assert f"{heading}, on which each p-value rests" in text
    assert ("uneven clusters" in text) == (compare is None)
    for test, row in result.to_frame().iterrows():
        assert re.search(rf"{test} \(S_.\) {row.statistic:.2f} {row.compared:.2f} [<0]", text)


def test_studentizing_is_mentioned_only_where_it_is_done():
    for compare in (None, "paper"):
        assert "a wrong variance" in flowing(case("slopes", compare))
    assert "a wrong variance" not in flowing(case("paper"))
    assert "Statistic p-value" in flowing(case("paper"))


def test_a_test_that_does_not_apply_is_left_to_the_result():
    result = case("batches")
    assert not re.search("verdispersion|NaN|Notes", result.summary())
    assert np.isnan(result.statistics["overdispersion"])
    assert any("overdispersion test is not identifiable" in note for note in result.notes)


def test_when_no_test_can_be_made_the_summary_says_why():
    with pytest.warns(MixedScoreWarning):
        result = score_test("Yield ~ Batch + (1 | Batch)", load_dataset("Dyestuff"))
    assert "pairwise tests are not identifiable" in flowing(result)
    assert "NaN" not in result.summary()


def test_a_row_of_zeros_is_not_taken_for_a_failure():
    assert case("zero").pvalue == 1 and "0 is not a failure" in flowing(case("zero"))
    assert "failure" not in flowing(with_pvalues([0.5] * 3))


def test_no_share_can_be_mistaken_for_an_estimate():
    assert set(re.findall(r"\d+%", case("slopes").summary() + case("crossed").summary())) <= {"5%"}


@pytest.mark.parametrize("pvalues", list(itertools.product([0.01, 0.5], repeat=3)), ids=str)
def test_binary_rows_are_never_called_overdispersed(pvalues):
    findings = with_pvalues(pvalues)._findings
    setting = replace(findings.setting, binary=True)
    text = reading(ScoreTestResult.from_findings(replace(findings, setting=setting)))
    assert not re.search("of overdispersion|rule it out", text)
    assert pvalues[2] == 0.01 or "verdispersion" not in text
    assert pvalues[0] == 0.5 or ("fit poorly" in text) == (pvalues[2] == 0.01)


def test_only_single_trials_are_binary():
    assert "verdispersion" not in reading(case("pedigree"))
    assert "verdispersion" in reading(case("herds"))


@pytest.mark.parametrize(
    ("pairwise", "n_resamples", "ending"),
    [
        (0, 1999, "stands after allowing for 3 tests."),
        (0.016, 999, "stands after allowing for 3 tests."),
        (0.017, 999, "take it as a hint."),
        (0, 19, "how strong it is."),
    ],
)
def test_only_weak_evidence_is_called_a_hint(pairwise, n_resamples, ending):
    assert reading(with_pvalues([0.5, pairwise, 0.5], n_resamples)).endswith(ending)


def test_a_few_separated_draws_are_counted_but_not_printed():
    result = case("herds")
    assert any("partly separated" in note for note in result.notes)
    assert "separated" not in result.summary()


def test_given_states_both_models_and_the_kept_variances():
    text = flowing(case("given"))
    assert "Model: Reaction ~ Days + (Days | Subject) Null: Reaction ~ Days + (1 | Subject)" in text
    assert "REML (1 | Subject): variance 1378.2 Residual: variance 960.46" in text
    assert "evidence for random effects beyond those that the null model keeps" in text


def test_a_kept_slope_shows_its_correlation_and_a_large_pvalue_proves_nothing():
    data = load_dataset("sleepstudy").assign(odd=lambda d: d["Days"] % 2)
    formula = "Reaction ~ Days + (Days | Subject) + (1 | odd)"
    result = score_test(formula, data, given="(Days | Subject)", n_resamples=19, rng=1)
    assert re.search(r"\(Intercept\) 612\.\d+, Days 35\.07\d*; correlation 0\.07", flowing(result))
    assert "does not show that there are none" in reading(result)


@pytest.mark.parametrize(
    ("pvalue", "n_resamples", "shown"),
    [
        (0, 1999, "< 0.0005"),
        (0, 2999, "< 0.00034"),
        (0, 999_999, "< 1e-6"),
        (0, 9999, "< 0.0001"),
        (2e-6, 999_999, " 2e-6"),
        (0.05002, 99_999, " 0.05002"),
        (0.05, 999, " 0.0500"),
        (1, 999, " 1.0000"),
    ],
)
def test_rounding_never_misleads(pvalue, n_resamples, shown):
    assert f"{shown}  " in with_pvalues([pvalue] * 3, n_resamples).summary()


@pytest.mark.parametrize("pvalues", list(itertools.product([0.01, 0.5, None], repeat=3)), ids=str)
def test_the_reading_claims_just_what_the_tests_found(pvalues):
    text = reading(with_pvalues(pvalues))
    combined, pairwise, spread = pvalues
    assert 1 <= text.count(".") <= 2
    claim = re.match(r"(There is evidence|The evidence is for) (.*?)(rather than|[.:,])", text)
    claimed = claim[2] if claim else ""
    assert ("correlation within Subject" in claimed) == (pairwise == 0.01)
    assert ("overdispersion" in claimed) == (spread == 0.01)
    assert ("rather than" in text) == (spread == 0.01 and pairwise == 0.5)
    assert ("does not confirm" in text) == (combined == 0.5 and 0.01 in (pairwise, spread))
    assert text.startswith("No ") == (0.01 not in pvalues)
    if 0.5 in pvalues and 0.01 not in pvalues:
        assert "does not show that the random effects are absent" in text
    if "not detected" in text:
        assert "does not rule it out" in text
    for name, pvalue in (("correlation", pairwise), ("overdispersion", spread)):
        if pvalue is None:
            assert not re.search(f"{name} is not detected|evidence of {name}", text.lower())


def test_too_few_draws_support_no_reading():
    assert "no p-value can reach 0.05" in reading(with_pvalues([0, 0, 0], 18))
    assert "There is evidence" in reading(with_pvalues([0, 0, 0], 19))


def test_a_pvalue_that_could_fall_either_side_is_pointed_out():
    assert "other side of 0.05 (pairwise)." in flowing(with_pvalues([0.01, 0.055, 0.5]))
    assert "other side" not in flowing(with_pvalues([0.01, 0.1, 0.5]))


def test_correlation_is_placed_by_the_kind_of_term():
    assert "within plate or within sample" in reading(case("crossed"))
    assert "between relatives" in reading(case("pedigree"))
    assert "over latitude and longitude" in reading(case("field"))
    formula = "incidence ~ period + (1 | herd) + (1 | herd:period)"
    result = score_test(formula, load_dataset("cbpp"), "poisson", n_resamples=99, rng=1)
    assert "within herd" in reading(result) and "herd:period" not in reading(result)


def test_warnings_come_first_among_many_notes():
    notes = (*(Note(f"Remark {i}.") for i in range(9)), Note("Beware.", warn=True))
    result = ScoreTestResult.from_findings(replace(slope_findings(), notes=notes))
    assert len(result.notes) == 10
    assert re.search(r"Notes: Beware\. Remark 0\..* more: see \.notes", flowing(result))


@pytest.mark.parametrize("name", ["被験者の識別番号" * 12, "x" * 200, "été " * 40 + "z"])
def test_long_and_wide_names_wrap(name):
    summary = renamed(name).summary()
    assert max(map(columns, summary.splitlines())) <= 80
    assert f"(1|{name})".replace(" ", "") in "".join(summary.split()).replace("`", "")


@given(st.text("ab 語e\u0301\n"), st.integers(2, 30))
def test_wrapping_loses_nothing(text, limit):
    lines = wrap(text, limit)
    assert max(map(columns, lines)) <= limit
    assert "".join("".join(lines).split()) == "".join(text.split())


def test_names_stay_text():
    name = '<img src=x> & "$a$"'
    html = renamed(name)._repr_html_()
    page = ElementTree.fromstring(html)
    assert page.find(".//img") is None and "$a$" not in html
    assert f"correlation within {name}" in "".join(page.itertext()).replace("`", "")
    assert "\x1b" not in renamed("a\x1b[2Jb").summary()


def test_a_pedigree_without_pairs_shows_no_direction():
    people = {
        "family": np.repeat(np.arange(12), 3),
        "id": [1, 2, 3] * 12,
        "father": [0, 0, 1] * 12,
        "mother": [0, 0, 2] * 12,
        "y": np.repeat([0.0, 9.0] * 6, 3),
    }
    formula = "y ~ pedigree(id | family, father, mother)"
    options = {"method": "multiplier", "n_resamples": 19, "rng": 1}
    assert "Direction" in score_test(formula, people, "poisson", **options).summary()
    people["y"][np.not_equal(people["id"], 3)] = np.nan
    with pytest.warns(MixedScoreWarning, match="only as overdispersion"):
        children = score_test(formula, people, "poisson", **options)
    assert children.statistic > 0
    assert "Direction" not in children.summary()


def test_weights_and_an_offset_passed_beside_the_formula_are_shown():
    data = load_dataset("sleepstudy").assign(w=lambda frame: 1 + frame["Days"])
    options = {"weights": "w", "offset": "Days", "n_resamples": 19}
    result = score_test("Reaction ~ 1 + (1 | Subject)", data, **options)
    assert "Weights: w Offset: Days" in flowing(result)


def test_thresholds_are_not_counted_as_an_intercept():
    result = score_test(
        "rating ~ temp + (1 | judge)", load_dataset("wine"), "ordinal", n_resamples=1
    )
    assert "temp (factor of 2 levels); 1 coefficient Data" in flowing(result)


def test_no_draws_are_claimed_when_no_test_could_be_made():
    with pytest.warns(MixedScoreWarning, match="cannot be tested"):
        result = score_test("Yield ~ Batch + (1 | Batch)", load_dataset("Dyestuff"))
    assert "No test could be made" in result.summary()
    assert "draws" not in result.summary()
