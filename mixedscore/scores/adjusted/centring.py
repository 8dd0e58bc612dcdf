"""Centre the pairwise score for the fit, and find the information that the fit leaves it.

The residual scores are R U, with R = I - W X (X'WX)^-1 X'. So their quadratic form in B is one
in the independent U with the matrix R'BR, whose mean is its diagonal times the rows' variances.
A row's variance is estimated by its squared residual over 1 - leverage. Hence

    t = U'BU - sum of D U^2,    D = diag(R'BR) / (1 - leverage),

has mean zero whether or not the family's variance is right. The paper has diag(B) for D.
"""

from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats
from mixedscore.scores.forms.base import Diagonal
from mixedscore.scores.linalg import roots
from mixedscore.scores.residuals import Residuals
from mixedscore.scores.score import Score
from mixedscore.scores.scorer import Scores

_MOST_IMAGES = 40_000_000  # numbers in B_a W X, over all a
_MANY_ROWS = 40_000
_LEAST_LEFT = 1e-6  # of a row's variance or a direction's information, to stay clear of 0 / 0


@dataclass(frozen=True)
class Centring:
    on_squares: Floats  # diag(B) - D, as d x rows; or d x 1 if all rows count alike
    residual_diagonal: Diagonal | None  # D, unless they do
    information: Floats  # of the centred pairwise score

    def __call__(self, squares: Floats) -> Floats:
        """What centres the score of rows x draws squared residuals, as draws x d."""
        if self.residual_diagonal is None:
            squares = squares.sum(axis=0, keepdims=True)
        return (self.on_squares @ squares).T


def centre(scores: Scores, residuals: Residuals) -> Centring:
    pairs, w = scores.scorer.pairs, residuals.variances
    information = scores.pairwise.information[0]
    n_rows, n_columns = residuals.columns.shape
    is_large = n_rows > _MANY_ROWS and not residuals.has_many_coefficients
    if is_large or n_rows * max(n_columns, 1) * pairs.size > _MOST_IMAGES:
        # One total then serves for the rows' own variances, and the paper's information is kept.
        on_total = -residuals.pairwise_mean(pairs) / residuals.squares.sum()
        return Centring(on_total[:, None], None, information)

    white = residuals.white
    root = w * white  # of H = W X (X'WX)^-1 X'W
    images = np.concatenate([form.images(root) for form in pairs.forms])
    grams = root.T @ images
    paper = pairs.diagonal.expansion.T @ pairs.diagonal.factors
    left = np.maximum(1 - (residuals.predictor_variances * w)[:, 0], _LEAST_LEFT)
    diagonal = (paper + np.einsum("anj,nj->an", white @ grams - 2 * images, white)) / left
    on_squares = paper - diagonal

    # 2 tr(P A P A'), with P = W - H and A = B - diag(D).
    images -= diagonal[:, :, None] * root
    grams = (root.T @ images).reshape(pairs.size, -1)
    images *= np.sqrt(w)
    images, own = images.reshape(pairs.size, -1), on_squares * w[:, 0]
    information = information + 2 * (own @ own.T - 2 * images @ images.T + grams @ grams.T)
    return Centring(on_squares, Diagonal(diagonal, np.eye(pairs.size)), information)


def matching(score: Score, target: Floats) -> Floats:
    """The matrix T for which T' I T is `target`, where I is the observed score's information.

    Applied to each draw's own I, it allows for the fit at no cost in the rows.
    """
    whiten, colour = roots(score.information[0], score.scale[0])
    values, vectors = np.linalg.eigh(whiten.T @ target @ whiten)
    return whiten @ (vectors * np.sqrt(np.maximum(values, _LEAST_LEFT))) @ vectors.T @ colour
