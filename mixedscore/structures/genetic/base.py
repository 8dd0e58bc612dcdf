"""What pedigrees and known matrices share: an effect for each individual."""

from scipy.sparse import csr_array

from mixedscore._typing import Floats
from mixedscore.structures.basis import PairBasis
from mixedscore.structures.component import Component
from mixedscore.structures.effects import Root, indicator_matrix
from mixedscore.structures.factorization import pair_root


class RelatedMembers(Component):
    """The cells of the basis are the individuals, and its values are their exact covariances."""

    basis: PairBasis

    def z(self) -> csr_array:
        return indicator_matrix(self.basis.cells)

    def root(self, variance: float, gamma: Floats) -> Root:
        by_kind = self.basis.values @ (variance * self.theta(gamma[None])[0])
        return pair_root(self.basis.first, self.basis.second, by_kind[self.basis.kinds])
