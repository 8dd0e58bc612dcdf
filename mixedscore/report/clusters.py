"""Sum the rows' contributions over the clusters that a reader would name."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixedscore._typing import Floats, Ints
from mixedscore.formula.design import RandomTerm
from mixedscore.report.record import Clusters


def sum_by_cluster(term: RandomTerm, rows: Ints, values: Floats) -> Clusters:
    unit, codes, labels = _clusters(term, rows)
    counts = np.bincount(codes, minlength=len(labels))
    sums = np.bincount(codes, weights=values, minlength=len(labels))
    used = counts > 0
    return Clusters(term.label, unit, labels[used], counts[used], sums[used].astype(float))


def _clusters(term: RandomTerm, rows: Ints) -> tuple[str, Ints, NDArray[Any]]:
    for factor in (term.group, term.members):
        if factor is not None and factor.n_levels > 1:
            return factor.name, factor.codes, factor.labels
    return "row", np.arange(len(rows)), rows
