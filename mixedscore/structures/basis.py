"""The three ways a term writes B(gamma) = sum over a of theta_a(gamma) B_a."""

from dataclasses import dataclass
from typing import TypeAlias

from mixedscore._typing import Floats, Ints


@dataclass(frozen=True)
class SlopeBasis:
    """B[K, K'] = z_K' W z_K' within a group, and 0 between groups.

    Theta is W's diagonal, or its upper triangle in `numpy.triu_indices` order.
    """

    codes: Ints
    n_groups: int
    columns: Floats  # rows x q, scaled (or whitened) to about unit size
    diagonal: bool

    @property
    def size(self) -> int:
        q = self.columns.shape[1]
        return q if self.diagonal else q * (q + 1) // 2


@dataclass(frozen=True)
class PairBasis:
    """B_a[K, K'] = values[kind, a], by the kind of the pair of cells that hold K and K'.

    Each related pair is listed once, with first <= second, and each cell with itself.
    """

    cells: Ints  # the cell of each row
    n_cells: int
    first: Ints
    second: Ints
    kinds: Ints  # one for each listed pair
    values: Floats  # kinds x d

    @property
    def size(self) -> int:
        return int(self.values.shape[1])


@dataclass(frozen=True)
class LagBasis:
    """B_a[K, K'] = values[kinds[lag], a] within a series, for series too long to list pairs."""

    codes: Ints  # the series of each row
    n_groups: int
    times: Ints  # from 0 in each series; may repeat and have gaps
    kinds: Ints  # one for each lag 0, 1, ..., times.max()
    values: Floats  # kinds x d
    # If series differ in their kinds, `kinds` holds several runs: where each series' run starts.
    origins: Ints | None = None

    @property
    def size(self) -> int:
        return int(self.values.shape[1])


Basis: TypeAlias = SlopeBasis | PairBasis | LagBasis
