"""Henderson's mixed model equations on an arrow, solved for many draws at once.

With A = Z'WZ and G the covariance of the effects, K = (A + G^-1)^-1 is their covariance given
the data and M = A - A K A = Z'PZ is the covariance of their scores. G may be singular. Fixed
effects in the layout have no penalty, which makes P the projection of REML.
"""

from functools import cached_property

import numpy as np

from mixedscore._typing import Floats
from mixedscore.mixed.layout import Arrow, Layout


class System:
    """One factorization: the panels are eliminated first, then the border."""

    def __init__(self, layout: Layout, products: Arrow, weights: Floats) -> None:
        self.layout, self.products = layout, products
        local_root, shared_root = layout.roots(weights)
        self._local, log_dets = _shrink(products.local, local_root, 0)
        self._pull = _times(self._local, products.border)
        self._schur = products.shared - _summed_product(products.border, self._pull)
        self._shared, log_det = _shrink(self._schur, shared_root, layout.n_fixed)
        self.log_determinant: Floats = log_dets.sum(axis=1) + log_det

    def solve(self, scores: Floats) -> Floats:
        """Multiply effects x draws by K."""
        local, shared = self.layout.split(scores)
        effects = _apply(self._local, local).reshape(len(local), -1)
        if not self.layout.shape.shared:
            return effects.T
        pull = _flat(self._pull)
        rest = shared - (local.reshape(len(local), 1, -1) @ pull)[:, 0]
        shared = _apply(self._shared, rest)
        return np.hstack([effects - _apply(pull, shared), shared]).T

    def multiply(self, effects: Floats) -> Floats:
        """Multiply effects x draws by A."""
        local, shared = self.layout.split(effects)
        scores = _apply(self.products.local, local).reshape(len(local), -1)
        if not self.layout.shape.shared:
            return scores.T
        border = _flat(self.products.border)
        rest = (local.reshape(len(local), 1, -1) @ border)[:, 0]
        rest += _apply(self.products.shared, shared)
        return np.hstack([scores + _apply(border, shared), rest]).T

    def effect_covariance(self) -> Arrow:
        """Return the part of K that lies on the arrow."""
        border = _each_panel(self._pull, self._shared)
        return Arrow(self._local + _times(border, _t(self._pull)), -border, self._shared)

    def quadratic_forms(self, left: Floats, right: Floats) -> Floats:
        """Return left' E right for the derivative E of G by each weight, as draws x d."""
        (left_local, left_shared), (local, shared) = map(self.layout.split, (left, right))
        return self._by_weight(_t(left_local) @ local, left_shared[:, :, None] * shared[:, None])

    def traces(self) -> Floats:
        """Return tr(M E) for each weight."""
        alone, _, explained, _, shared = self._score_covariance
        return self._by_weight((alone - explained).sum(axis=1), shared)

    def trace_products(self) -> Floats:
        """Return tr(M E M F) for each pair of weights, without forming M between panels."""
        alone, border, explained, remainder, shared = self._score_covariance
        local_bases, shared_bases = self.layout.bases
        local = np.flatnonzero(self.layout.local_weights)
        other = np.flatnonzero(~self.layout.local_weights)
        result = np.empty((len(alone), self.layout.n_weights, self.layout.n_weights))
        left = np.stack([_each_panel(alone, basis) for basis in local_bases], axis=1)
        twice = alone - 2 * explained
        right = np.stack([_t(_each_panel(twice, basis)) for basis in local_bases], axis=1)
        within = _inner(left, right)
        if self.layout.shape.shared:
            sums = np.stack([_summed_product(border, _times(e, border)) for e in local_bases], 1)
            carried = self._shared[:, None] @ sums
            within += _inner(carried, _t(carried))
            if len(other):
                reaching = _t(remainder)[:, None] @ sums @ remainder[:, None]
                across = _inner(reaching, shared_bases[None])
                result[:, local[:, None], other] = across
                result[:, other[:, None], local] = _t(across)
                turned = shared[:, None] @ shared_bases
                result[:, other[:, None], other] = _inner(turned, _t(turned))
        result[:, local[:, None], local] = within
        return (result + _t(result)) / 2

    def level_covariances(self) -> list[Floats]:
        """Return each block's diagonal pieces of M for the first draw: levels x order x order."""
        alone, _, explained, _, shared = self._score_covariance
        pieces = []
        for places, local in zip(self.layout.positions, self.layout.is_local, strict=True):
            if local:
                panel, slot = np.divmod(places, self.layout.shape.width)
                index = (panel[:, :, None], slot[:, :, None], slot[:, None, :])
                pieces.append((alone[0] - explained[0])[index])
            else:
                slot = places - self.layout.n_local
                pieces.append(shared[0][slot[:, :, None], slot[:, None, :]])
        return pieces

    @cached_property
    def _score_covariance(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """M's panels are alone - explained, its border is border @ remainder; then its corner."""
        local = self.products.local
        alone = local - _times(_times(local, self._local), local)
        border = self.products.border - _times(local, self._pull)
        explained = _times(_each_panel(border, self._shared), _t(border))
        remainder = np.eye(self.layout.shape.shared) - self._shared @ self._schur
        return alone, border, explained, remainder, self._schur @ remainder

    def _by_weight(self, local: Floats, shared: Floats) -> Floats:
        result = np.empty((len(local), self.layout.n_weights))
        masks = (self.layout.local_weights, ~self.layout.local_weights)
        for matrix, bases, mask in zip((local, shared), self.layout.bases, masks, strict=True):
            result[:, mask] = np.tensordot(matrix, bases, axes=((1, 2), (1, 2)))
        return result


def _shrink(products: Floats, root: Floats, n_free: int) -> tuple[Floats, Floats]:
    """Return L (I + L'AL)^-1 L' and the log determinant, with no penalty on `n_free` effects."""
    size = root.shape[-1]
    inner = _times(_t(root), _times(products, root)) + np.diag(np.arange(size) >= n_free)
    if size == 1:
        return root**2 / inner, np.log(inner[..., 0, 0])
    if size == 2:  # LAPACK's cost per call is several times that of the arithmetic
        determinant = inner[..., 0, 0] * inner[..., 1, 1] - inner[..., 0, 1] ** 2
        inverse = inner[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
        inverse /= determinant[..., None, None]
        log_determinant = np.log(determinant)
    else:
        inverse, log_determinant = np.linalg.inv(inner), np.linalg.slogdet(inner)[1]
    return _times(root, _times(inverse, _t(root))), log_determinant


def _t(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def _times(left: Floats, right: Floats) -> Floats:
    return left * right if left.shape[-1] == 1 else left @ right


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return _times(matrices, vectors[..., None])[..., 0]


def _flat(panels: Floats) -> Floats:
    draws, count, rows, columns = panels.shape
    return panels.reshape(draws, count * rows, columns)


def _each_panel(panels: Floats, matrix: Floats) -> Floats:
    """Multiply every panel of a draw by one square matrix, as one product."""
    product = _times(_flat(panels), matrix)
    return product.reshape(len(product), *panels.shape[1:])


def _summed_product(left: Floats, right: Floats) -> Floats:
    return _t(_flat(left)) @ _flat(right)


def _inner(left: Floats, right: Floats) -> Floats:
    """Sum the entrywise products of each of left[draw] with each of right[draw]."""
    return left.reshape(*left.shape[:2], -1) @ _t(right.reshape(*right.shape[:2], -1))
