"""Normal random effects, Z b with b = L u for standard normal u, and the forms that L takes."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse import csc_array, csr_array

from mixedscore._linalg import sparse_rows
from mixedscore._typing import Floats, Ints
from mixedscore.design.records import Factor


@dataclass(frozen=True)
class RepeatedRoot:
    """Independent groups whose effects have the same square root of a covariance."""

    matrix: Floats
    n_groups: int

    @property
    def shape(self) -> tuple[int, int]:
        return (self.n_groups * len(self.matrix),) * 2

    def __matmul__(self, u: Floats) -> Floats:
        return (self.matrix @ u.reshape(self.n_groups, len(self.matrix), -1)).reshape(u.shape)


@dataclass(frozen=True)
class MarkovRoot:
    """b[i] = carried[i] b[i - 1] + fresh[i] u[i]: a banded system, solved in linear time."""

    carried: Floats
    fresh: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.fresh),) * 2

    def __matmul__(self, u: Floats) -> Floats:
        from scipy.linalg import solve_banded

        bands = np.vstack([np.ones(len(self.carried)), np.append(-self.carried[1:], 0)])
        return np.asarray(solve_banded((1, 0), bands, self.fresh[:, None] * u))


Root: TypeAlias = Floats | csc_array | csr_array | RepeatedRoot | MarkovRoot


@dataclass(frozen=True)
class RandomEffects:
    """A term at known parameters. It adds Z L L' Z' to the covariance of the linear predictor."""

    z: csr_array  # rows x effects
    root: Root  # L

    def draw(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Z b, as rows x draws."""
        u = rng.standard_normal((self.root.shape[1], n_draws))
        return np.asarray(self.z @ (self.root @ u))


def slopes_matrix(group: Factor, columns: Floats) -> csr_array:
    """Z for an effect of each column in each group, ordered by group and then by column."""
    q = columns.shape[1]
    return sparse_rows(columns, q * group.codes[:, None] + np.arange(q), q * group.n_levels)


def indicator_matrix(cells: Ints) -> csr_array:
    """Z for one effect in each cell."""
    return sparse_rows(np.ones((len(cells), 1)), cells[:, None], int(cells.max()) + 1)
