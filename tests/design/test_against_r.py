"""Model matrices against those that r_model_matrices.R stored from lme4 and glmmTMB."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.design.helpers import assert_same_partition, build

HERE = Path(__file__).parent
CASES = [json.loads(line) for line in (HERE / "r_model_matrices.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def frame():
    frame = pd.read_csv(HERE / "r_frame.csv")
    frame["ord"] = pd.Categorical(frame["ord"], ["low", "mid", "high", "top"], ordered=True)
    frame["unused"] = pd.Categorical(frame["unused"], ["first", "second", "third"])
    return frame


def assert_close(actual, expected):
    np.testing.assert_allclose(np.ravel(actual, order="F"), expected, rtol=1e-9, atol=1e-10)


def identify(group, names):
    return tuple(sorted(group.replace("(", "").replace(")", "").split(":"))), tuple(names)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_design_equals_r(case, frame):
    design = build(case["formula"], frame)
    assert design.rows.tolist() == case["rows"]
    assert list(design.fixed_names) == case["names"]
    assert_close(design.fixed, case["X"])
    response = design.response
    failures = [] if response.failures is None else response.failures
    assert_close(np.append(response.values, failures), case["y"])
    assert_close([] if design.offset is None else design.offset, case["offset"])

    terms = {identify(term.group.name, term.column_names): term for term in design.terms}
    stored = {identify(term["group"], term["names"]): term for term in case["random"]}
    assert terms.keys() == stored.keys()
    for key, term in terms.items():
        assert_close(term.columns, np.ravel(stored[key]["columns"]))
        assert_same_partition(term.group.codes, np.array(stored[key]["codes"]))
        assert term.group.n_levels == len(set(stored[key]["codes"]))
