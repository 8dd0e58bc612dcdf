"""The loaded frames against R's own (fingerprints.json, written by datasets/export.R)."""

import hashlib
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mixedscore.datasets import list_datasets, load_dataset
from mixedscore.errors import MixedScoreError

FOLDER = Path(__file__).parents[2] / "datasets"
FINGERPRINTS = json.loads(Path(__file__).with_name("fingerprints.json").read_text())


def fingerprint(column):
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.cat.codes.astype(int) + 1 if is_factor else column
    return {
        "md5": hashlib.md5(values.to_numpy("<f8").tobytes(), usedforsecurity=False).hexdigest(),
        "levels": len(column.cat.categories) if is_factor else 0,
        "ordered": is_factor and column.cat.ordered,
    }


@pytest.fixture(scope="module")
def generator():
    return runpy.run_path(str(FOLDER / "simulate_families.py"))


@pytest.mark.parametrize("name", FINGERPRINTS)
def test_values_and_category_order_equal_r_bit_for_bit(name):
    found = {label: fingerprint(column) for label, column in load_dataset(name).items()}
    assert found == FINGERPRINTS[name]


def test_every_file_and_column_is_described_and_credited():
    catalogue = list_datasets()
    assert set(catalogue.index) == {path.stem for path in FOLDER.glob("*.csv")}
    assert set(catalogue.index[catalogue["package"] != ""]) == set(FINGERPRINTS)
    for name, entry in catalogue.iterrows():
        frame = load_dataset(name)
        assert list(entry["variables"]) == list(frame.columns)
        assert frame.notna().to_numpy().all()
        assert entry["source"] and entry["terms"]
        assert entry["simulated"] == entry["title"].startswith("Simulated")
        assert f"`{name}`" in (FOLDER / "README.md").read_text(encoding="utf-8")


def test_each_call_gives_a_fresh_frame():
    changed = load_dataset("Dyestuff")
    changed.loc[0, "Yield"] = 0
    assert load_dataset("Dyestuff").loc[0, "Yield"] == 1545


@pytest.mark.parametrize("name", ["sleep", "", "sleepstudy.csv", "catalogue", None, ["cbpp"]])
def test_a_wrong_name_lists_the_right_ones(name):
    with pytest.raises(MixedScoreError, match=r"Unknown data set.*sleepstudy, Dyestuff, "):
        load_dataset(name)


def test_a_name_in_the_wrong_case_gets_a_hint():
    with pytest.raises(MixedScoreError, match="Did you mean 'Grunfeld'"):
        load_dataset("grunfeld")


def test_the_generator_makes_the_shipped_families(generator):
    assert generator["simulate_families"]().to_csv() == load_dataset("simulated_families").to_csv()


def test_the_simulated_pedigrees_are_coherent():
    people = load_dataset("simulated_families").set_index("id")
    assert people.index.is_unique
    assert people["family"].nunique() == 222
    assert people["severity"].cat.ordered
    assert list(people["severity"].cat.categories) == ["unaffected", "mild", "severe"]
    for role, sex in [("father", "male"), ("mother", "female")]:
        children = people[people[role] != 0]
        parents = people.loc[children[role]]
        assert (parents["sex"] == sex).all()
        assert np.array_equal(parents["family"], children["family"])
        assert (parents["age"].to_numpy() - children["age"].to_numpy()).min() >= 18


def test_dropped_genes_have_the_textbook_covariances(generator):
    n_families = 2000
    first = 4 * np.arange(n_families)[:, None] + 1
    is_child = np.array([0, 0, 1, 1])
    people = pd.DataFrame(
        {
            "id": (first + np.arange(4)).ravel(),
            "father": (first * is_child).ravel(),
            "mother": ((first + 1) * is_child).ravel(),
        }
    )
    effects = generator["drop_genes"](people, np.random.RandomState(0)).reshape(-1, 4)
    expected = [[1, 0, 0.5, 0.5], [0, 1, 0.5, 0.5], [0.5, 0.5, 1, 0.5], [0.5, 0.5, 0.5, 1]]
    four_standard_errors = 4 * np.sqrt(2 / n_families)
    np.testing.assert_allclose(np.cov(effects.T), expected, atol=four_standard_errors)
