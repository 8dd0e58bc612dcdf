"""The overdispersion score: sums over single rows, corrected for the null parameters."""

from dataclasses import dataclass

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.families.model import RowScores
from mixedscore.scores.linalg import solve_information
from mixedscore.scores.pairwise import PairSums
from mixedscore.scores.score import Score
from mixedscore.scores.sums import WeightedProducts

# r can vanish identically (a binary mean of one half), so its size is floored by that of U^2.
_FLOOR = 1e-6


@dataclass(frozen=True)
class Correction:
    """The regression of each diagonal factor's sum of r on the null parameters' scores."""

    on_fixed: Floats  # draws x p x e
    on_extras: Floats  # draws x k x e


class RowSums:
    def __init__(self, pairs: PairSums, fixed: Floats) -> None:
        self.pairs = pairs
        self.fixed = fixed
        self.fixed_products = WeightedProducts(fixed.T)
        self._fixed_by_factors = WeightedProducts(fixed.T, pairs.diagonal.factors)

    def score(self, rows: RowScores, u_squares: Floats) -> tuple[Score, Correction]:
        factors, expansion = self.pairs.diagonal.factors, self.pairs.diagonal.expansion
        covariance = (factors @ rows.cov_rs).transpose(2, 0, 1)
        if rows.cov_ru is None and rows.cov_us is None:
            on_extras = solve_information(rows.var_s, covariance)
            on_fixed = np.zeros((1, self.fixed.shape[1], len(factors)))
            explained = covariance.transpose(0, 2, 1) @ on_extras
        else:
            information, covariance = self._all_parameters(rows, covariance)
            solution = solve_information(information, covariance)
            on_fixed, on_extras = np.split(solution, [self.fixed.shape[1]], axis=1)
            explained = covariance.transpose(0, 2, 1) @ solution
        gross = self.pairs.diagonal_squares(rows.var_r)
        score = Score(
            self.pairs.diagonal_sums(rows.r),
            gross - expansion.T @ explained @ expansion,
            np.einsum("bii->bi", gross + _FLOOR * u_squares),
        )
        return score, Correction(on_fixed, on_extras)

    def _all_parameters(self, rows: RowScores, with_extras: Floats) -> tuple[Floats, Floats]:
        """Return the information of beta and the extras, and their covariance with the sums."""
        p, k, n_draws = self.fixed.shape[1], len(rows.s), rows.u.shape[1]
        information = np.zeros((n_draws, p + k, p + k))
        covariance = np.zeros((n_draws, p + k, with_extras.shape[2]))
        information[:, :p, :p] = self.fixed_products(rows.var_u)
        information[:, p:, p:] = rows.var_s
        covariance[:, p:] = with_extras
        if rows.cov_ru is not None:
            covariance[:, :p] = self._fixed_by_factors(rows.cov_ru)
        if rows.cov_us is not None:
            shared = (self.fixed.T @ rows.cov_us).transpose(2, 0, 1)
            information[:, p:, :p] = shared
            information[:, :p, p:] = shared.transpose(0, 2, 1)
        return information, covariance

    def influence(
        self, correction: Correction, directions: Floats, at: Ints | slice
    ) -> "Influence":
        """Express some rows' shares of t @ directions, net of the observed fit's estimation."""
        diagonal = self.pairs.diagonal
        mix = diagonal.expansion @ directions
        return Influence(
            diagonal.factors[:, at].T @ mix,
            self.fixed[at] @ (correction.on_fixed[0] @ mix),
            correction.on_extras[0] @ mix,
        )


@dataclass(frozen=True)
class Influence:
    """A row's share is of_r * r - of_u * U - of_s' s, for each of m directions."""

    of_r: Floats  # rows x m
    of_u: Floats  # rows x m
    of_s: Floats  # k x m

    def by_row(self, rows: RowScores) -> Floats:
        """The shares of one draw: rows x m."""
        return self.of_r * rows.r - self.of_u * rows.u - rows.s[:, :, 0].T @ self.of_s

    def total(self, rows: RowScores, weights: Floats) -> Floats:
        """The weighted sum of the shares, for each draw: draws x m."""
        column = weights[:, None]
        extras = (weights @ rows.s).T @ self.of_s
        return rows.r.T @ (self.of_r * column) - rows.u.T @ (self.of_u * column) - extras
