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
from mixedscore.scores.forms.base import Sketch
from mixedscore.scores.linalg import location_columns, roots, solve_information
from mixedscore.scores.scorer import Observed
from mixedscore.scores.sums import WeightedProducts


def pairwise_draws(
    observed: Observed, rng: np.random.Generator
) -> Callable[[int, Advance], Floats]:
    residuals = Residuals(observed)
    sketches = []
    for form in observed.scorer.pairs.forms:
        sketch = form.sketch(residuals.squares[:, 0], rng)
        if sketch is None:
            return SignFlips(observed, residuals, rng)
        sketches.append(sketch)
    return SketchedDraws(observed, residuals, sketches, rng)


class Residuals:
    """Fitting turns U into U - V X (X'VX)^-1 X'U, with V the diagonal of E[U^2]."""

    def __init__(self, observed: Observed) -> None:
        self.columns = location_columns(observed.scorer.model)
        self.variances = observed.rows.var_u
        self.squares = np.square(observed.rows.u)
        self.products = WeightedProducts(self.columns.T)
        information = self.products(self.variances)[0]
        self.inverse = solve_information(information, np.eye(len(information)))

    def of(self, u: Floats) -> Floats:
        return u - self.variances * (self.columns @ (self.inverse @ (self.columns.T @ u)))


class SignFlips:
    """Flip the sign of each row's U at random. Any term allows it, at a cost for each pair."""

    def __init__(self, observed: Observed, residuals: Residuals, rng: np.random.Generator) -> None:
        self.pairs, self.u = observed.scorer.pairs, observed.rows.u
        self.residuals = residuals
        self.rng = rng

    def __call__(self, n_draws: int, advance: Advance) -> Floats:
        parts = []
        for size in batches(n_draws, batch_size(len(self.u))):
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
        self.sizes = [form.size for form in observed.scorer.pairs.forms]
        spread = residuals.inverse @ residuals.products(residuals.squares)[0] @ residuals.inverse
        before, after = _feature_covariances(sketches, residuals, spread)
        self.root = _root(after, np.diag(before))

        studentized = observed.scores.studentized
        whiten, colour = roots(studentized.information[0], studentized.scale[0])
        keep, fill = top_up(whiten.T @ self._covariance(before) @ whiten)
        self.keep = whiten @ keep @ colour
        self.fill = fill @ colour * np.sqrt(self._unfitted_shares(before, after, residuals))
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

    def _unfitted_shares(self, before: Floats, after: Floats, residuals: Residuals) -> Floats:
        """The share of a typical group's variance left by the fit, beyond what rows lose."""
        n_rows, n_columns = residuals.columns.shape
        left = np.diag(after) / np.maximum(np.diag(before), np.finfo(float).tiny)
        shares = [left[block].sum() / max(len(left[block]), 1) or 1.0 for block in self.blocks]
        return np.repeat(np.clip(np.divide(shares, 1 - n_columns / n_rows), 0, 1), self.sizes)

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
    return np.asarray(np.linalg.cholesky(covariance + np.diag(ridge)), dtype=float)


def _mean(observed: Observed, residuals: Residuals, spread: Floats) -> Floats:
    """The score's mean, which is not zero because fitting makes residuals correlated."""
    pairs, columns = observed.scorer.pairs, residuals.columns
    mean = np.zeros(pairs.size)
    step = max(500_000 // len(columns), 1)
    for start in range(0, columns.shape[1], step):
        some = slice(start, start + step)
        partner = residuals.variances * (columns @ spread[:, some])
        partner -= 2 * residuals.squares * (columns @ residuals.inverse[:, some])
        mean += pairs.bilinear(residuals.variances * columns[:, some], partner).sum(axis=0)
    return mean
