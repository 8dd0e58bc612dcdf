"""Centre the pairwise score for the fit, and find the information that the fit leaves it.

The residual scores are R U, with R = I - W X (X'WX)^-1 X'. So their sum over pairs, with B less
its diagonal as the matrix C, is a quadratic form in the independent U with the matrix R'CR. Its
mean is that diagonal times the rows' variances, and a row's variance is estimated by its squared
residual over 1 - leverage. Hence

    t = U'BU - sum of D U^2,    D = diag(B) + diag(R'CR) / (1 - leverage),

has mean zero whether or not the family's variance is right. The paper has diag(B) for D.

The information that the fit leaves it is 2 tr(P A P A), with P = R W and A = B - diag(D). The
combined score of a Gaussian response is a multiple of REML's when all leverages are equal. The
coefficients of a ziformula or dispformula count as further columns of X: see `Residuals`.

Very large data get a cheaper form, in which one total of the squared residuals centres the score
and the paper's information is kept. It is used beyond 40,000 rows if there are at least 200 for
each coefficient, and wherever the full form would hold over 40 million numbers.
"""

from dataclasses import dataclass

import numpy as np

from mixedscore._linalg import compose, dot, generic_rng
from mixedscore._typing import Floats
from mixedscore.scores.forms.base import Diagonal
from mixedscore.scores.observed import Scores
from mixedscore.scores.residuals import Residuals
from mixedscore.supremum import Score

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
    pairs, w = scores.pairs, residuals.variances
    information = scores.pairwise.information[0]
    n_rows, n_columns = residuals.columns.shape
    is_large = residuals.n_rows > _MANY_ROWS and not residuals.has_many_coefficients
    if is_large or n_rows * max(n_columns, 1) * pairs.size > _MOST_IMAGES:
        # One total then serves for the rows' own variances, and the paper's information is kept.
        on_total = -residuals.pairwise_mean(pairs) / residuals.squares.sum()
        return Centring(on_total[:, None], None, information)

    white = residuals.white
    root = w * white  # of H = W X (X'WX)^-1 X'W
    left = np.maximum(1 - (residuals.predictor_variances * w)[:, 0], _LEAST_LEFT)
    paper = pairs.diagonal.expansion.T @ pairs.diagonal.factors
    diagonal = np.zeros(paper.shape)
    images = np.zeros((pairs.size, *root.shape))  # of the root under B - diag(D)
    # A basis that the fit absorbs whole is zero for any residuals, and needs no centre.
    probe = residuals.of(np.sqrt(w) * generic_rng().standard_normal(w.shape))
    forms = np.concatenate([form.bilinear(probe, probe)[0] for form in pairs.forms])
    is_absorbed = np.square(forms) <= 1e-20 * scores.pairwise.scale[0]
    bases = ((form, unit) for form in pairs.forms for unit in np.eye(form.size))
    for a, (form, unit) in enumerate(bases):
        images[a] = form.multiply(unit, root)
        if not is_absorbed[a]:
            image, spare = images[a], paper[a, :, None] * root
            image -= spare
            gram = root.T @ image
            shift = dot(np.matmul(white, gram, out=spare), white) - 2 * dot(image, white)
            shift += np.vdot(gram, residuals.white_noise) / w.sum()
            shift /= left
            diagonal[a] = paper[a] + shift
            image -= np.multiply(shift[:, None], root, out=spare)
    on_squares = np.subtract(paper, diagonal, out=paper)
    information = information_left(information, images, root, w, on_squares)
    return Centring(on_squares, Diagonal(diagonal, np.eye(pairs.size)), information)


def information_left(
    of_pairs: Floats, images: Floats, root: Floats, w: Floats, on_squares: Floats
) -> Floats:
    """2 tr(P A P A'), with P = W - root root' and A = B - diag(D). It overwrites `images`."""
    grams = (root.T @ images).reshape(len(images), -1)
    images *= np.sqrt(w)
    images, own = images.reshape(len(images), -1), on_squares * w[:, 0]
    return of_pairs + 2 * (own @ own.T - 2 * images @ images.T + grams @ grams.T)


def matching(score: Score, target: Floats) -> Floats:
    """The matrix T for which T' I T is `target`, where I is the observed score's information.

    Applied to each draw's own I, it allows for the fit at no cost in the rows.
    """
    whiten, colour = score.roots()
    values, vectors = np.linalg.eigh(whiten.T @ target @ whiten)
    change = compose(np.sqrt(np.maximum(values, _LEAST_LEFT)) - 1, vectors)
    return np.eye(len(whiten)) + whiten @ change @ colour
