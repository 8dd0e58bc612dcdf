import pickle
from functools import cache

import pandas as pd
import pytest

from mixedscore import load_dataset, power, ranova
from tests.report.cases import flowing

GROUP = "<b>$the$ batch in which this paste was delivered to the works"
NOTE = "A long reason for this row. " * 5 + "The end."


@cache
def pastes():
    data = load_dataset("Pastes").rename(columns={"batch": GROUP})
    table = ranova(f"strength ~ 1 + (1 | `{GROUP}`/cask)", data, n_resamples=19, rng=1)
    table.attrs.clear()  # so that no bound is pointed out
    return table.assign(note=["", NOTE, ""])


def test_text_hides_nothing():
    table = pastes()
    with pd.option_context("display.max_columns", 3, "display.width", 40):
        header, *lines = repr(table).splitlines()
        assert pd.get_option("display.max_columns") == 3
    assert header.split() == list(table.columns.drop("note"))
    for line, row in zip(lines, table.itertuples(), strict=False):
        assert row.term in line and row.given in line
        numbers = [
            row.statistic,
            row.pvalue,
            row.pvalue_error,
            row.pvalue_holm,
            row.pairwise_pvalue,
        ]
        assert list(map(float, line.split()[-5:])) == pytest.approx(numbers, abs=1e-6)
    assert flowing(" ".join(lines[3:])) == f"Note on row 1: {NOTE}"


def test_a_note_that_rows_share_is_printed_once():
    text = flowing(repr(pastes().assign(note=["", NOTE, NOTE])))
    assert text.endswith(f"Note on rows 1, 2: {NOTE}")
    assert text.count("Note on") == 1


def test_html_hides_nothing_and_names_stay_text():
    html = pastes()._repr_html_()
    assert NOTE in html and "to the works" in html
    assert not any(text in html for text in ("...", "<b>", "$the$"))


def test_it_is_still_a_frame():
    table = pastes()
    assert isinstance(table, pd.DataFrame)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)
    for part in (table[["note"]], table.T, table.iloc[:0], table.describe(), table.isna()):
        assert all(str(name) in repr(part) for name in part.columns if name != "note")
    assert len(repr(pd.concat([table] * 100)).splitlines()) < 20


def test_a_tiny_pvalue_leaves_the_others_readable():
    pvalues = [1.687737e-5, 0.203, float("nan")]
    table = pastes().assign(pvalue=pvalues, pvalue_error=[2.504e-6, 0.008996, pvalues[2]])
    before = table.copy()
    assert flowing(repr(table[["pvalue", "pvalue_error"]])).endswith(
        "0 1.7e-5 3e-6 1 0.2030 0.0090 2 NaN NaN"
    )
    assert flowing(repr(table[["pvalue"]])) == "pvalue 0 2e-5 1 0.2030 2 NaN"
    assert "<td>1.7e-5</td>" in table._repr_html_()
    pd.testing.assert_frame_equal(table, before, check_exact=True)


@pytest.mark.parametrize("min_pvalue", [None, 0.01])
def test_a_bound_is_pointed_out(min_pvalue):
    options = {"n_resamples": 39, "min_pvalue": min_pvalue, "rng": 1}
    table = ranova("strength ~ 1 + (1 | batch/cask)", load_dataset("Pastes"), **options)
    assert repr(table).endswith("Note on rows 0, 2: The p-value is only an upper bound.")
    assert "<p>Note on rows 0, 2: The p-value is only an upper bound.</p>" in table._repr_html_()
    assert repr(table.iloc[1:].round(2)).endswith("row 2: The p-value is only an upper bound.")
    assert "bound" not in repr(table.iloc[[1]]) + repr(table[["term", "statistic"]])
    assert not any(table["note"])


def test_a_power_table_has_a_line_for_each_row_and_its_reasons_whole():
    groups = {"g": [0, 0, 1, 1, 2, 2]}
    model = {"coefficients": [0], "covariances": 1, "n_simulations": 2, "rng": 1}
    table = power("y ~ 1 + (1 | g)", groups, **model)
    header, *lines = repr(table).splitlines()
    assert header.split() == list(table.columns.drop("reason"))
    assert flowing(" ".join(lines[3:])) == f"Untestable data sets in row 2: {table['reason'][2]}"
