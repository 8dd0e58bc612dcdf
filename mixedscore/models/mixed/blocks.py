"""The mixed fit's view of the components: sets of columns that share one free covariance.

Theta is the upper triangles of the blocks' covariances, end to end, as it is in the components.
The fit may rescale a block's columns for precision, and `component_theta` undoes that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from mixedscore._linalg import block_slices, eigen_root, pack, pack_blocks, unpack_blocks
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import RandomTerm
from mixedscore.structures import Component
from mixedscore.structures.effects import RandomEffects, RepeatedRoot, slopes_matrix


@dataclass(frozen=True)
class Block:
    """A whole unstructured term, or one column of a diagonal term."""

    component: Component
    part: slice  # of the component's theta
    columns: Floats  # rows x order
    change: Floats  # `columns` are those of the component's basis times this

    @property
    def term(self) -> RandomTerm:
        return self.component.term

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

    @cached_property
    def z(self) -> csr_array:
        return slopes_matrix(self.term.group, self.columns)

    def rebased(self, change: Floats) -> "Block":
        return replace(self, columns=self.columns @ change, change=self.change @ change)


def blocks_of(component: Component) -> list[Block]:
    sets = component.independent_columns()
    parts = zip(block_slices(tuple(z.shape[1] for z in sets)), sets, strict=True)
    return [Block(component, part, z, np.eye(z.shape[1])) for part, z in parts]


def component_theta(
    component: Component, blocks: Sequence[Block], matrices: Sequence[Floats]
) -> Floats:
    """A component's theta, from a covariance for each block; zero where it has no block."""
    theta = np.zeros(component.basis.size)
    for block, matrix in zip(blocks, matrices, strict=True):
        if block.component is component:
            theta[block.part] = pack(block.change @ matrix @ block.change.T)
    return theta


def list_terms(blocks: Sequence[Block]) -> str:
    return " + ".join(dict.fromkeys(block.term.label for block in blocks))


def to_matrices(blocks: Sequence[Block], theta: Floats) -> list[Floats]:
    """Unpack draws x d parameters into a draws x order x order covariance for each block."""
    return unpack_blocks(theta, (block.order for block in blocks))


def identity_theta(blocks: Sequence[Block]) -> Floats:
    return pack_blocks([np.eye(block.order)[None] for block in blocks])


def draw_effects(
    blocks: Sequence[Block], theta: Floats, n_draws: int, rng: np.random.Generator
) -> Floats:
    """Draw Z b at one row of parameters, as rows x draws."""
    total = np.zeros((len(blocks[0].codes), n_draws))
    for block, matrix in zip(blocks, to_matrices(blocks, theta), strict=True):
        root = RepeatedRoot(eigen_root(matrix[0]), block.n_levels)
        total += RandomEffects(block.z, root).draw(n_draws, rng)
    return total
