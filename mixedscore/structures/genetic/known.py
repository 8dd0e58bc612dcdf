"""`propto`: a multiple of a known matrix."""

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, issparse, triu

from mixedscore._linalg import count_pairs, pairs_within, runs
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Factor, RandomTerm
from mixedscore.errors import DataError, SizeError
from mixedscore.structures.basis import PairBasis
from mixedscore.structures.columns.base import ColumnComponent, indicated_column
from mixedscore.structures.component import MAX_SHOWN, Component, Covariance
from mixedscore.structures.domain import Rays
from mixedscore.structures.effects import RandomEffects
from mixedscore.structures.factorization import cholesky, diagonal_matrix
from mixedscore.structures.genetic.base import RelatedMembers
from mixedscore.structures.pairs import find_cells, merge_equal

MAX_MATRIX_ORDER = 10_000  # of a dense matrix; a sparse one may have as many entries
MAX_MATRIX_PAIRS = MAX_MATRIX_ORDER * (MAX_MATRIX_ORDER + 1) // 2
ROUNDING = 1e-6  # of a correlation: matrices often come from text files with six decimals


class KnownOverMembers(RelatedMembers):
    """Cells are the members of each group; groups are independent."""

    def __init__(self, term: RandomTerm, members: Factor, matrix: Floats | csr_array) -> None:
        self.term, self.members = term, members
        cells, rows = find_cells(term.group.codes, members.codes[:, None])
        groups, who = term.group.codes[rows], members.codes[rows]
        first, second, entries = _related(term.label, matrix, groups, who)
        self.shown = _dense(matrix[:MAX_SHOWN, :MAX_SHOWN])
        self.unit = float(matrix.diagonal().max())
        values, kinds = merge_equal(entries / self.unit)
        self.basis = PairBasis(cells, len(rows), first, second, kinds, values[:, None])
        self.domain = Rays(np.ones((1, 1)))

    def theta(self, gamma: Floats) -> Floats:
        return np.full((len(gamma), 1), self.unit)

    def covariance(self, gamma: Floats) -> Covariance:
        labels = tuple(map(str, self.members.labels[:MAX_SHOWN]))
        return Covariance(labels, self.shown, self.members.n_levels)


class KnownOverColumns(ColumnComponent):
    def __init__(self, term: RandomTerm, matrix: Floats | csr_array) -> None:
        self.use_whitened_columns(term)
        self.matrix = _dense(matrix)
        self.domain = self.searched(np.empty((1, 0)))

    def matrices(self, gamma: Floats) -> Floats:
        return np.broadcast_to(self.matrix, (len(gamma), *self.matrix.shape))

    def effects(self, covariance: object) -> RandomEffects:
        return super().effects({"variance": self.read_parameters(covariance)[0]})


def proportional(term: RandomTerm) -> Component:
    assert term.matrix is not None
    members = term.members
    names = np.array(term.column_names, dtype=object) if members is None else members.labels
    if members is None and (levels := indicated_column(term.columns)) is not None:
        members = Factor(term.label, levels, names)
    matrix = _checked(term.matrix, list(names), term.label)
    if members is None:
        return KnownOverColumns(term, matrix)
    return KnownOverMembers(term, members, matrix)


def _dense(matrix: Floats | csr_array) -> Floats:
    return np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _check_size(n_pairs: int, label: str) -> None:
    if n_pairs > MAX_MATRIX_PAIRS:
        raise SizeError(
            f"{label} relates {n_pairs:,} pairs, and the limit is {MAX_MATRIX_PAIRS:,}, a dense "
            f"matrix of order {MAX_MATRIX_ORDER:,}. Pass a scipy sparse matrix that leaves out "
            "unrelated pairs, or test a subset."
        )


def _checked(matrix: Floats | csr_array, names: list[object], label: str) -> Floats | csr_array:
    """The matrix made exactly symmetric, once it is seen to be a covariance up to rounding."""
    sparse = not isinstance(matrix, np.ndarray)
    _check_size((matrix.size + len(names)) // 2, label)
    subject = f"The matrix of {label}"
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise DataError(f"{subject} has missing or infinite entries. Use 0 for unrelated pairs.")
    variances = matrix.diagonal()
    sizes = np.asarray(abs(matrix).sum(axis=1)).ravel()
    if not sizes.any():
        raise DataError(f"{subject} is zero for everyone in the data, so there is nothing to test.")
    fix = (
        "For spatial weights W, pass (W + W.T) / 2 plus a multiple of the identity large enough "
        "to make it positive semi-definite; the pairwise test ignores the diagonal."
    )
    if len(bad := np.flatnonzero((variances <= 0) & (sizes > 0))):
        raise DataError(
            f"{subject} is not positive semi-definite: its diagonal is {variances[bad[0]]:g} at "
            f"'{names[bad[0]]}'. {fix}"
        )
    scale = 1 / np.sqrt(np.where(variances > 0, variances, variances.max()))
    if sparse:
        correlation = csc_array(diagonal_matrix(scale) @ matrix @ diagonal_matrix(scale))
    else:
        correlation = matrix * scale[:, None]
        correlation *= scale
    asymmetry = abs(correlation - correlation.T)
    if (worst := asymmetry.max()) > 2 * ROUNDING:
        i, j = divmod(int(asymmetry.argmax()), len(names))
        raise DataError(
            f"{subject} is not symmetric: it has {matrix[i, j]:g} for '{names[i]}' with "
            f"'{names[j]}', but {matrix[j, i]:g} the other way. {fix}"
        )
    del asymmetry
    if worst > 0:
        matrix, correlation = (matrix + matrix.T) / 2, (correlation + correlation.T) / 2
    dominant = abs(correlation).sum(axis=1).max() <= 2  # enough, by Gershgorin's theorem
    widest = int((correlation != 0).sum(axis=1).max())
    if not dominant and cholesky(correlation, ROUNDING * widest**0.5) is None:
        raise DataError(
            f"{subject} is not positive semi-definite, so no random effects can have it as their "
            f"covariance. If rounding is the cause, add a little to its diagonal. {fix}"
        )
    return csr_array(matrix) if sparse else matrix


def _related(
    label: str, matrix: Floats | csr_array, groups: Ints, who: Ints
) -> tuple[Ints, Ints, Floats]:
    """The pairs of cells in one group whose entry is not zero, and each cell with itself."""
    sizes, order = np.bincount(groups), matrix.shape[0]
    n_pairs = count_pairs(sizes)
    later = csr_array(triu(coo_array(matrix), 1)) if issparse(matrix) else None
    if later is not None and (n_links := int(np.diff(later.indptr)[who].sum())) < n_pairs:
        _check_size(n_links, label)
        cells, counts = np.arange(len(who)), np.diff(later.indptr)[who]
        links, first = runs(later.indptr[who], counts), np.repeat(cells, counts)
        keys, wanted = groups * order + who, groups[first] * order + later.indices[links]
        second = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = keys[second] == wanted
        first, second = np.append(cells, first[found]), np.append(cells, second[found])
        entries = np.append(matrix.diagonal()[who], later.data[links[found]])
    else:
        _check_size(n_pairs, label)
        first, second = pairs_within(sizes)
        entries = np.asarray(matrix[who[first], who[second]]).ravel()
    kept = (entries != 0) | (first == second)
    if kept.all():
        return first, second, entries
    return first[kept], second[kept], entries[kept]
