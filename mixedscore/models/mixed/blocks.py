"""Random terms as blocks: sets of columns that share one unstructured covariance.

The weights of a model are the upper triangles of its blocks' covariances, end to end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm

_upper = cache(np.triu_indices)


@dataclass(frozen=True)
class Block:
    """A whole unstructured term, or one column of a diagonal term."""

    term: RandomTerm
    picked: tuple[int, ...]  # which of the term's columns
    columns: Floats  # rows x order: those columns in a well-conditioned basis
    to_white: Floats  # term.columns[:, picked] @ to_white is the basis of the term's component
    change: Floats  # ... and that @ change is `columns`

    @property
    def codes(self) -> Ints:
        return self.term.group.codes

    @property
    def n_levels(self) -> int:
        return self.term.group.n_levels

    @property
    def order(self) -> int:
        return int(self.columns.shape[1])

    @property
    def size(self) -> int:
        return self.order * (self.order + 1) // 2

    def rebased(self, change: Floats) -> "Block":
        return replace(self, columns=self.columns @ change, change=self.change @ change)


def list_terms(blocks: Sequence[Block]) -> str:
    return " + ".join(dict.fromkeys(block.term.label for block in blocks))


def to_matrices(blocks: Sequence[Block], theta: Floats) -> list[Floats]:
    """Unpack draws x d weights into a draws x order x order covariance for each block."""
    matrices, start = [], 0
    for block in blocks:
        first, second = _upper(block.order)
        matrix = np.empty((len(theta), block.order, block.order))
        matrix[:, first, second] = matrix[:, second, first] = theta[:, start : start + block.size]
        matrices.append(matrix)
        start += block.size
    return matrices


def to_theta(matrices: Sequence[Floats]) -> Floats:
    """Undo `to_matrices`."""
    return np.hstack([matrix[:, *_upper(matrix.shape[-1])] for matrix in matrices])


def identity_theta(blocks: Sequence[Block]) -> Floats:
    return to_theta([np.eye(block.order)[None] for block in blocks])


def square_root(covariance: Floats) -> Floats:
    """Return L with L L' = covariance, for a stack of matrices that may be singular."""
    if covariance.shape[-1] == 1:
        return np.sqrt(np.maximum(covariance, 0))
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return root
