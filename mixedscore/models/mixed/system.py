"""Henderson's mixed model equations on an arrow, solved for many draws at once.

With A = Z'WZ and G the covariance of the effects, K = (A + G^-1)^-1 is their covariance given
the data and M = A - A K A = Z'PZ is the covariance of their scores. G may be singular. Fixed
effects in the layout have no penalty, which makes P the projection of REML.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mixedscore._typing import Floats
from mixedscore.models.mixed.layout import Arrow, Layout
from mixedscore.models.mixed.stacks import (
    apply,
    each_panel,
    factorize,
    gram,
    inner,
    piled,
    summed_product,
    times,
    transposed,
)


class _Eliminated(NamedTuple):
    """A tier as it would be without the shared effects."""

    products: Floats  # its panels of A
    border: Floats  # its border of A
    half: Floats  # H, where K = H'H
    pushed: Floats  # H times the border


class _Scores(NamedTuple):
    """A tier's panels of M are `alone - explained`."""

    alone: Floats  # M without the shared effects
    border: Floats  # the same, on the border
    explained: Floats


class System:
    """One factorization: the panels are eliminated first, then the border."""

    def __init__(self, layout: Layout, products: Arrow, theta: Floats) -> None:
        self.layout = layout
        *local_roots, shared_root = layout.roots(theta)
        self._tiers = []
        self._corner = self._schur = products.shared
        self.log_determinant = np.zeros(len(theta))
        for local, border, root in zip(products.local, products.border, local_roots, strict=True):
            half, log_determinants = factorize(local, root[:, None], 0)
            pushed = times(half, border)
            self._tiers.append(_Eliminated(local, border, half, pushed))
            self._schur = self._schur - summed_product(pushed, pushed)
            self.log_determinant += log_determinants.sum(axis=1)
        self._half, log_determinant = factorize(self._schur, shared_root, layout.n_fixed)
        self.log_determinant += log_determinant

    def solve(self, scores: Floats) -> Floats:
        """Multiply effects x draws by K."""
        local, shared = self.layout.split(scores)
        pairs = [(t, apply(t.half, part)) for t, part in zip(self._tiers, local, strict=True)]
        if shared.size:
            shared = shared - _total(_gather(tier.pushed, part) for tier, part in pairs)
            shared = apply(transposed(self._half), apply(self._half, shared))
            for tier, part in pairs:
                part -= apply(piled(tier.pushed), shared).reshape(part.shape)
        return _join([apply(transposed(tier.half), part) for tier, part in pairs], shared)

    def multiply(self, effects: Floats) -> Floats:
        """Multiply effects x draws by A."""
        local, shared = self.layout.split(effects)
        pairs = list(zip(self._tiers, local, strict=True))
        scores = [apply(tier.products, part) for tier, part in pairs]
        if shared.size:
            for tier, part in zip(self._tiers, scores, strict=True):
                part += apply(piled(tier.border), shared).reshape(part.shape)
            shared = apply(self._corner, shared) + _total(_gather(t.border, x) for t, x in pairs)
        return _join(scores, shared)

    def effect_covariance(self) -> Arrow:
        """Return the part of K that lies on the arrow."""
        local, borders = [], []
        for tier in self._tiers:
            pull = each_panel(times(transposed(tier.half), tier.pushed), transposed(self._half))
            local.append(gram(tier.half) + gram(transposed(pull)))
            borders.append(-each_panel(pull, self._half))
        return Arrow(local, borders, gram(self._half))

    def level_covariances(self) -> list[Floats]:
        """Return each block's diagonal pieces of M for the first draw: levels x order x order."""
        local = [tier.alone - tier.explained for tier in self._scores]
        borders = [each_panel(tier.border, self._remainder) for tier in self._scores]
        return self.layout.by_level(Arrow(local, borders, self._shared_scores))

    def quadratic_forms(self, left: Floats, right: Floats) -> Floats:
        """Return left' E right for the derivative E of G by each weight, as draws x d."""
        (left_local, left_shared), (local, shared) = map(self.layout.split, (left, right))
        sums = [transposed(a) @ b for a, b in zip(left_local, local, strict=True)]
        return self._by_parameter(sums, left_shared[:, :, None] * shared[:, None])

    def traces(self) -> Floats:
        """Return tr(M E) for each weight."""
        sums = [(tier.alone - tier.explained).sum(axis=1) for tier in self._scores]
        return self._by_parameter(sums, self._shared_scores)

    def trace_products(self) -> Floats:
        """Return tr(M E M F) for each pair of weights, without forming M between panels."""
        *local_bases, shared_bases = self.layout.bases
        tiers = list(zip(self._scores, local_bases, strict=True))
        local = np.flatnonzero(self.layout.is_local)
        other = np.flatnonzero(~self.layout.is_local)
        result = np.empty((len(self._half), self.layout.n_parameters, self.layout.n_parameters))
        within = _total(_within_panels(tier, bases) for tier, bases in tiers)
        if self.layout.ordering.shared:
            sums = _total(
                np.stack([summed_product(tier.border, times(e, tier.border)) for e in bases], 1)
                for tier, bases in tiers
            )
            carried = self._half[:, None] @ sums @ transposed(self._half)[:, None]
            within += inner(carried, carried)
            if len(other):
                remainder = self._remainder[:, None]
                across = inner(transposed(remainder) @ sums @ remainder, shared_bases[None])
                result[:, local[:, None], other] = across
                result[:, other[:, None], local] = transposed(across)
                turned = self._shared_scores[:, None] @ shared_bases
                result[:, other[:, None], other] = inner(turned, transposed(turned))
        result[:, local[:, None], local] = within
        return (result + transposed(result)) / 2

    @cached_property
    def _scores(self) -> list[_Scores]:
        found = []
        for products, border, half, pushed in self._tiers:
            taken = times(half, products)
            border = border - times(transposed(taken), pushed)
            explained = gram(transposed(each_panel(border, transposed(self._half))))
            found.append(_Scores(products - gram(taken), border, explained))
        return found

    @cached_property
    def _remainder(self) -> Floats:
        """What turns a border without the shared effects into M's."""
        return np.eye(self.layout.ordering.shared) - transposed(self._half) @ (
            self._half @ self._schur
        )

    @cached_property
    def _shared_scores(self) -> Floats:
        return self._schur - gram(self._half @ self._schur)

    def _by_parameter(self, local: list[Floats], shared: Floats) -> Floats:
        *parts, last = (
            np.einsum("nij,aij->na", matrix, bases)
            for matrix, bases in zip([*local, shared], self.layout.bases, strict=True)
        )
        result = np.empty((len(shared), self.layout.n_parameters))
        result[:, self.layout.is_local] = _total(parts)
        result[:, ~self.layout.is_local] = last
        return result


def _within_panels(tier: _Scores, bases: Floats) -> Floats:
    twice = tier.alone - 2 * tier.explained
    left = np.stack([each_panel(tier.alone, basis) for basis in bases], axis=1)
    return inner(left, np.stack([transposed(each_panel(twice, basis)) for basis in bases], axis=1))


def _gather(border: Floats, local: Floats) -> Floats:
    return (local.reshape(len(local), 1, -1) @ piled(border))[:, 0]


def _total(parts: Iterable[Floats]) -> Floats:
    return np.asarray(sum(parts))


def _join(local: list[Floats], shared: Floats) -> Floats:
    return np.vstack([*(part.reshape(len(part), -1).T for part in local), shared.T])
