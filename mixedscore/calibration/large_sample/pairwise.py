"""Draws of the pairwise score, a quadratic form in residual scores.

Rows are given the variances U^2 that they show, not those that the family claims, so the
draws suit the studentized statistic whether or not the data are overdispersed.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import vstack

from mixedscore._typing import Floats
from mixedscore.calibration.large_sample.blend import top_up
from mixedscore.calibration.resampler import Advance, batch_size, batches
from mixedscore.scores.forms.base import Form, Sketch
from mixedscore.scores.linalg import location_columns, roots
from mixedscore.scores.scorer import Observed
from mixedscore.scores.sums import WeightedProducts

# Sketches of very wide terms, or of very many, cost more than flipping every row's sign.
_MOST_FEATURES = 3_000
_MOST_SKETCH_NUMBERS = 16_000_000
_NOTABLE_LEVERAGE = 0.005  # coefficients per row
_MOST_LEVERAGE = 0.9


def pairwise_draws(
    observed: Observed, residuals: "Residuals", rng: np.random.Generator
) -> Callable[[int, Advance], Floats]:
    sketches = []
    for form in observed.scorer.pairs.forms:
        sketch = form.sketch(residuals.squares[:, 0], rng)
        if sketch is None:
            return SignFlips(observed, residuals, rng)
        sketches.append(sketch)
        n_features = sum(each.features.shape[0] for each in sketches)
        numbers = n_features * sum(each.matrices.shape[0] for each in sketches)
        if n_features > _MOST_FEATURES or numbers > _MOST_SKETCH_NUMBERS:
            return SignFlips(observed, residuals, rng)
    return SketchedDraws(observed, residuals, sketches, rng)


class Residuals:
    """Fitting turns U into U - V X (X'VX)^-1 X'U, with V the diagonal of E[U^2].

    The observed U^2 have been shrunk by one fit already, and each draw is shrunk by its own.
    `inflation` undoes the first for each row, and `mean_inflation` for a typical row.
    """

    def __init__(self, observed: Observed) -> None:
        self.columns = location_columns(observed.scorer.model)
        self.variances = observed.rows.var_u
        self.squares = np.square(observed.rows.u)
        self.products = WeightedProducts(self.columns.T)
        information = self.products(self.variances)[0]
        # Separated rows leave coefficients without information, which a ridge would blow up.
        whiten = roots(information, np.diag(information) + 1e-12 * np.trace(information))[0]
        self.inverse = whiten @ whiten.T
        self.inflation, self.mean_inflation = np.ones((1, 1)), 1.0
        if whiten.shape[1] > _NOTABLE_LEVERAGE * len(self.columns):
            white = self.columns @ whiten
            leverages = np.einsum("ij,ij->i", white, white)[:, None] * self.variances
            leverages = np.minimum(leverages, _MOST_LEVERAGE)
            self.inflation = 1 / (1 - leverages)
            self.mean_inflation = 1 / (1 - float(leverages[self.variances > 0].mean()))

    def spread(self, squares: Floats) -> Floats:
        """The covariance of the coefficients when the rows' U have these variances."""
        return self.inverse @ self.products(squares)[0] @ self.inverse

    def of(self, u: Floats) -> Floats:
        return u - self.variances * (self.columns @ (self.inverse @ (self.columns.T @ u)))


class SignFlips:
    """Flip the sign of each row's U at random. Any term allows it, at a cost for each pair."""

    def __init__(self, observed: Observed, residuals: Residuals, rng: np.random.Generator) -> None:
        self.pairs = observed.scorer.pairs
        self.u = observed.rows.u * np.sqrt(residuals.inflation)
        self.residuals = residuals
        self.rng = rng

    def __call__(self, n_draws: int, advance: Advance) -> Floats:
        parts = []
        held = max(form.held for form in self.pairs.forms)
        for size in batches(n_draws, batch_size(len(self.u), held)):
            heads = self.rng.integers(2, size=(len(self.u), size), dtype=np.int8)
            u = self.residuals.of(self.u * (2 * heads - 1))
            parts.append(self.pairs.bilinear(u, u))
            advance(size)
        return np.vstack(parts)


class SketchedDraws:
    """Draw a few hundred sums of U jointly, and the rest of the score as a normal."""

    def __init__(
        self,
        observed: Observed,
        residuals: Residuals,
        sketches: Sequence[Sketch],
        rng: np.random.Generator,
    ) -> None:
        self.rng = rng
        self.sketches = sketches
        ends = np.cumsum([sketch.features.shape[0] for sketch in sketches])
        self.blocks = [slice(*edges) for edges in zip([0, *ends[:-1]], ends, strict=True)]
        forms = observed.scorer.pairs.forms
        self.sizes = [form.size for form in forms]
        spread = residuals.spread(residuals.squares)
        before, after = _feature_covariances(sketches, residuals, spread)
        self.root = _root(after, np.diag(before))

        studentized = observed.scores.studentized
        whiten, colour = roots(studentized.information[0], studentized.scale[0])
        keep, fill = top_up(whiten.T @ self._covariance(before) @ whiten)
        self.keep = whiten @ keep @ colour * residuals.mean_inflation
        self.fill = fill @ colour * np.sqrt(self._unfitted_shares(forms, before, after, residuals))
        centre = np.concatenate(
            [np.einsum("aii->a", part) for part in self._times(after, own=True)]
        )
        self.shift = _mean(observed, residuals, spread) - centre @ self.keep

    def _times(self, covariance: Floats, own: bool = False) -> list[Floats]:
        """Multiply each sketch's matrices by its rows of a covariance of the features."""
        parts = []
        for sketch, block, size in zip(self.sketches, self.blocks, self.sizes, strict=True):
            rows = covariance[block, block] if own else covariance[block]
            parts.append((sketch.matrices @ rows).reshape(size, *rows.shape))
        return parts

    def _covariance(self, covariance: Floats) -> Floats:
        """The covariance of quadratic forms in normals: 2 tr(S_a C S_b C)."""
        parts = list(zip(self._times(covariance), self.blocks, strict=True))
        traces = [
            [np.tensordot(a[:, :, of_b], b[:, :, of_a], ([1, 2], [2, 1])) for b, of_b in parts]
            for a, of_a in parts
        ]
        return 2 * np.block(traces)

    def _unfitted_shares(
        self, forms: Sequence[Form], before: Floats, after: Floats, residuals: Residuals
    ) -> Floats:
        """The share of the normal part's variance left by the fit, beyond what rows lose."""
        n_rows, n_columns = residuals.columns.shape
        shares = [
            form.unfitted_shares(np.diag(before)[block], np.diag(after)[block])
            for form, block in zip(forms, self.blocks, strict=True)
        ]
        return np.clip(np.concatenate(shares) / (max(n_rows - n_columns, 1) / n_rows), 0, 1)

    def __call__(self, n_draws: int, advance: Advance) -> Floats:
        parts = []
        numbers = max(sketch.matrices.shape[0] for sketch in self.sketches)
        for count in batches(n_draws, 4 * batch_size(numbers + 1)):
            sums = self.root @ self.rng.standard_normal((len(self.root), count))
            forms = []
            for sketch, block, size in zip(self.sketches, self.blocks, self.sizes, strict=True):
                images = (sketch.matrices @ sums[block]).reshape(size, -1, count)
                forms.append(np.einsum("amb,mb->ba", images, sums[block]))
            noise = self.rng.standard_normal((count, len(self.fill)))
            parts.append(np.hstack(forms) @ self.keep + noise @ self.fill + self.shift)
            advance(count)
        return np.vstack(parts)


def _feature_covariances(
    sketches: Sequence[Sketch], residuals: Residuals, spread: Floats
) -> tuple[Floats, Floats]:
    """The covariance of the sketches' sums, before and after the fit."""
    features = vstack([sketch.features for sketch in sketches], format="csr")
    shown, claimed = features.copy(), features.copy()
    shown.data *= residuals.squares[features.indices, 0]
    claimed.data *= residuals.variances[features.indices, 0]
    before = (shown @ features.T).toarray()
    rows = np.unique(features.indices)
    columns = residuals.columns[rows]
    pull = claimed[:, rows] @ columns
    shared = pull @ residuals.inverse @ (shown[:, rows] @ columns).T
    return before, before - shared - shared.T + pull @ spread @ pull.T


def _root(covariance: Floats, scale: Floats) -> Floats:
    # Sums that the fit fixes, or that add up across terms, leave the covariance singular.
    ridge = 1e-8 * scale + np.finfo(float).tiny
    try:
        return np.asarray(np.linalg.cholesky(covariance + np.diag(ridge)), dtype=float)
    except np.linalg.LinAlgError:  # sums of residuals that are all zero have no ridge
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)), dtype=float)


def _mean(observed: Observed, residuals: Residuals, spread: Floats) -> Floats:
    """The score's mean, which is not zero because fitting makes residuals correlated."""
    pairs, columns, squares = observed.scorer.pairs, residuals.columns, residuals.squares
    if residuals.mean_inflation > 1:
        squares = squares * residuals.inflation
        spread = residuals.spread(squares)
    mean = np.zeros(pairs.size)
    # Each step reads all the columns, so take few steps, of a size that memory can spare.
    step = max(500_000 // len(columns), columns.shape[1] // 6, 1)
    for start in range(0, columns.shape[1], step):
        some = slice(start, start + step)
        partner = residuals.variances * (columns @ spread[:, some])
        partner -= 2 * squares * (columns @ residuals.inverse[:, some])
        mean += pairs.bilinear(residuals.variances * columns[:, some], partner).sum(axis=0)
    return mean
