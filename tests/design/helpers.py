"""A syntax table that does not depend on the registry, and shorthand for the tests."""

import numpy as np
import pandas as pd

from mixedscore.design.build import build_design
from mixedscore.design.records import TermSyntax

SYNTAX = {
    **dict.fromkeys(("us", "diag", "homdiag", "cs", "homcs", "toep", "homtoep"), TermSyntax()),
    **dict.fromkeys(("ar1", "ou", "exp", "gau", "mat"), TermSyntax("positions")),
    "rr": TermSyntax("columns", ("d",)),
    "propto": TermSyntax("matrix"),
    "pedigree": TermSyntax("pedigree"),
}


def build(formula, data, **options):
    return build_design(formula, data, syntax=SYNTAX, **options)


def simulated(n_rows=24):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "y": rng.integers(0, 40, n_rows) / 4,
            "x": rng.integers(-20, 20, n_rows) / 8,
            "t": np.arange(n_rows) % 4,
            "f": np.resize(["a", "b", "c"], n_rows),
            "flag": np.resize([True, True, False, True, False], n_rows),
            "g": np.arange(n_rows) // 4,
        }
    )


def warnings_of(design):
    return " ".join(note.text for note in design.notes if note.warn)


def notes_of(design):
    return " ".join(note.text for note in design.notes)


def assert_same_partition(first, second):
    np.testing.assert_array_equal(pd.factorize(first)[0], pd.factorize(second)[0])


def assert_same_numbers(design, expected):
    np.testing.assert_array_equal(design.response.values, expected.response.values)
    np.testing.assert_allclose(design.fixed, expected.fixed, atol=1e-12)
    for term, other in zip(design.terms, expected.terms, strict=True):
        np.testing.assert_allclose(term.columns, other.columns, atol=1e-12)
        assert_same_partition(term.group.codes, other.group.codes)
