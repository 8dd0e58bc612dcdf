"""Write simulated_families.csv: an ordinal trait in 222 simulated families. Nobody in it is real.

Run it as ``python datasets/simulate_families.py``.
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_FAMILIES = 222
N_LOCI = 50
ADDITIVE_VARIANCE = 1.5
SHARED_VARIANCE = 0.5
THRESHOLDS = (1.0, 2.2)
UNKNOWN = 0


def draw_pedigrees(rng: np.random.RandomState) -> pd.DataFrame:
    """Draw couples with children; some first children have a spouse and children of their own."""
    people: list[tuple[int, int, int, int, str, int]] = []

    def add(family: int, age: int, sex: str = "", father: int = UNKNOWN, mother: int = UNKNOWN):
        sex = sex or rng.choice(["female", "male"])
        people.append((family, len(people) + 1, father, mother, sex, age))
        return len(people), sex

    for family in range(1, N_FAMILIES + 1):
        age = rng.randint(28, 58)
        father, _ = add(family, age + rng.randint(24, 34), "male")
        mother, _ = add(family, age + rng.randint(22, 30), "female")
        first, sex = add(family, age, father=father, mother=mother)
        for _ in range(rng.binomial(4, 0.35)):
            add(family, age - rng.randint(1, 10), father=father, mother=mother)
        if age >= 44 and rng.uniform() < 0.8:
            spouse, _ = add(
                family, age + rng.randint(-3, 4), "male" if sex == "female" else "female"
            )
            father, mother = (first, spouse) if sex == "male" else (spouse, first)
            for _ in range(1 + rng.binomial(2, 0.35)):
                add(family, age - rng.randint(21, 27), father=father, mother=mother)
    return pd.DataFrame(people, columns=["family", "id", "father", "mother", "sex", "age"])


def drop_genes(people: pd.DataFrame, rng: np.random.RandomState) -> np.ndarray:
    """Pass alleles at unlinked loci from parents to children; return their sum, of variance 1."""
    alleles: dict[int, list[np.ndarray]] = {}
    for person in people.itertuples():
        alleles[person.id] = [
            rng.standard_normal(N_LOCI)
            if parent == UNKNOWN
            else np.where(rng.uniform(size=N_LOCI) < 0.5, *alleles[parent])
            for parent in (person.father, person.mother)
        ]
    return np.array([np.sum(pair) for pair in alleles.values()]) / np.sqrt(2 * N_LOCI)


def simulate_families(seed: int = 2006) -> pd.DataFrame:
    """Draw the study from a cumulative logit model."""
    # Unlike Generator, RandomState promises the same draws in every numpy release.
    rng = np.random.RandomState(seed)
    people = draw_pedigrees(rng)
    people["smoker"] = np.where(rng.uniform(size=len(people)) < 0.3, "yes", "no")
    liability = (
        0.8 * (people["sex"] == "male")
        - 0.02 * (people["age"] - 50)
        + 0.5 * (people["smoker"] == "yes")
        + np.sqrt(ADDITIVE_VARIANCE) * drop_genes(people, rng)
        + np.sqrt(SHARED_VARIANCE) * rng.standard_normal(N_FAMILIES)[people["family"] - 1]
        + rng.logistic(size=len(people))
    )
    levels = np.array(["unaffected", "mild", "severe"])
    return people.assign(severity=levels[np.searchsorted(THRESHOLDS, liability)])


if __name__ == "__main__":
    path = Path(__file__).with_name("simulated_families.csv")
    simulate_families().to_csv(path, index=False, lineterminator="\n")
