"""Random terms as blocks: sets of columns that share one unstructured covariance.

The weights of a model are the upper triangles of its blocks' covariances, end to end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixedscore._linalg.packing import pack_blocks, unpack_blocks
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm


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
    return unpack_blocks(theta, (block.order for block in blocks))


def identity_theta(blocks: Sequence[Block]) -> Floats:
    return pack_blocks([np.eye(block.order)[None] for block in blocks])
