"""Draws of the pairwise score, a quadratic form in residual scores.

Rows are given the variances U^2 that they show, not those that the family claims, so the
draws suit the studentized statistic whether or not the data are overdispersed.

The score is a sum of squares and products of the clusters' totals. A few hundred totals are drawn,
for the most informative clusters and a weighted sample of the others, jointly for all terms and
with the covariance that the fit leaves. In a long series, stretches of time take the place of
clusters. Terms that cannot be reduced to totals, or have very many columns, flip each residual's
sign instead.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import vstack

from mixedscore._linalg import slices, square_root, top_up
from mixedscore._progress import Advance
from mixedscore._typing import Floats
from mixedscore.scores.base import batch_size, batches
from mixedscore.scores.compared import Compared
from mixedscore.scores.forms.base import Form, Sketch
from mixedscore.scores.residuals import Residuals

# Sketches of very wide terms, or of very many, cost more than flipping every row's sign.
_MOST_FEATURES = 3_000
_MOST_SKETCH_NUMBERS = 16_000_000


def pairwise_draws(compared: Compared, rng: np.random.Generator) -> "FlippedDraws | SketchedDraws":
    if compared.observed.rows.frequencies is not None:
        return TableDraws(compared, rng)
    sketches = []
    for form in compared.scores.pairs.forms:
        sketch = form.sketch(compared.observed.residuals.squares[:, 0], rng)
        if sketch is None:
            return FlippedDraws(compared, rng)
        sketches.append(sketch)
        n_features = sum(each.features.shape[0] for each in sketches)
        numbers = n_features * sum(each.matrices.shape[0] for each in sketches)
        if n_features > _MOST_FEATURES or numbers > _MOST_SKETCH_NUMBERS:
            return FlippedDraws(compared, rng)
    return SketchedDraws(compared, sketches, rng)


class FlippedDraws:
    """Flip the sign of each row's U at random. Any term allows it, at a cost for each pair."""

    def __init__(self, compared: Compared, rng: np.random.Generator) -> None:
        self.compared, self.rng, self.residuals = compared, rng, compared.observed.residuals
        # The observed U have been shrunk by one fit already, and each draw is shrunk by its own.
        self.u = compared.observed.rows.u * np.sqrt(self.residuals.inflation)
        held = max(form.held for form in compared.scores.pairs.forms)
        self.n_inputs, self.batch_size = len(self.u), batch_size(len(self.u), held)

    def __call__(self, n_draws: int, advance: Advance) -> Floats:
        parts = []
        for size in batches(n_draws, self.batch_size):
            parts.append(self.from_inputs(self._inputs((len(self.u), size))))
            advance(size)
        return np.vstack(parts)

    def _inputs(self, size: tuple[int, int]) -> Floats | NDArray[np.int8]:
        return self.rng.integers(2, size=size, dtype=np.int8)

    def from_inputs(self, x: Floats | NDArray[np.int8]) -> Floats:
        """A row keeps its sign where its input is positive."""
        signs = 2 * (x > 0).view(np.int8) - 1
        return self.compared.pairwise(self.residuals.of(self.u * signs))


class TableDraws(FlippedDraws):
    """Flip the signs of a row's copies all at once. The number that stay is a rounded normal."""

    def _inputs(self, size: tuple[int, int]) -> Floats:
        return self.rng.standard_normal(size)

    def from_inputs(self, x: Floats | NDArray[np.int8]) -> Floats:
        copies = self.residuals.frequencies
        assert copies is not None
        n_kept = np.clip(np.rint((copies + np.sqrt(copies) * x) / 2), 0, copies)
        flipped = self.u * (2 * n_kept / copies - 1)
        u = self.residuals.of(flipped)
        # The fit takes the same from each copy, so it leaves their spread as it was.
        return self.compared.pairwise(u, self.residuals.squares + (u * u - flipped**2) / copies)


class SketchedDraws:
    """Draw a few hundred sums of U jointly, and the rest of the score as a normal."""

    def __init__(
        self, compared: Compared, sketches: Sequence[Sketch], rng: np.random.Generator
    ) -> None:
        self.sketches, self.rng = sketches, rng
        self.blocks = slices(sketch.features.shape[0] for sketch in sketches)
        forms, residuals = compared.scores.pairs.forms, compared.observed.residuals
        self.sizes = [form.size for form in forms]
        features = vstack([sketch.features for sketch in sketches], format="csr")
        before, after = residuals.covariances(features)
        # Sums that the fit fixes, or that add up across terms, leave the covariance singular.
        self.root = square_root(after + 1e-8 * np.diag(np.diag(before)))

        whiten, colour = compared.tests["pairwise"].roots()
        sketched = self._covariance(after if compared.allows_for_fit else before)
        keep, fill = top_up(whiten.T @ sketched @ whiten)
        self.keep = whiten @ keep @ colour * residuals.mean_inflation
        self.fill = fill @ colour
        if compared.allows_for_fit:
            self.fill *= residuals.mean_inflation
        else:
            self.fill *= np.sqrt(self._unfitted_shares(forms, before, after, residuals))
        parts = zip(self._times(after), self.blocks, strict=True)
        centre = np.concatenate([np.einsum("aii->a", part[:, :, own]) for part, own in parts])
        mean = 0.0 if compared.is_adjusted else residuals.pairwise_mean(compared.scores.pairs)
        self.shift = mean - centre @ self.keep
        self.n_inputs = len(self.root) + len(self.fill)
        self.batch_size = 4 * batch_size(max(sketch.matrices.shape[0] for sketch in sketches) + 1)

    def _times(self, covariance: Floats) -> list[Floats]:
        """Multiply each sketch's matrices by its rows of a covariance of the features."""
        return [
            (sketch.matrices @ covariance[block]).reshape(size, *covariance[block].shape)
            for sketch, block, size in zip(self.sketches, self.blocks, self.sizes, strict=True)
        ]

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
        for count in batches(n_draws, self.batch_size):
            normals = self.rng.standard_normal((len(self.root), count))
            parts.append(self._score(normals, self.rng.standard_normal((count, len(self.fill)))))
            advance(count)
        return np.vstack(parts)

    def from_inputs(self, normals: Floats) -> Floats:
        return self._score(normals[: len(self.root)], normals[len(self.root) :].T)

    def _score(self, normals: Floats, noise: Floats) -> Floats:
        sums, forms = self.root @ normals, []
        for sketch, block, size in zip(self.sketches, self.blocks, self.sizes, strict=True):
            images = (sketch.matrices @ sums[block]).reshape(size, -1, len(noise))
            forms.append(np.einsum("amb,mb->ba", images, sums[block]))
        return np.hstack(forms) @ self.keep + noise @ self.fill + self.shift
