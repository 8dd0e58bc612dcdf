"""The record that a search over gamma returns."""

from dataclasses import dataclass

from mixedscore._typing import Floats


@dataclass(frozen=True)
class Maximum:
    """sup max(X, 0)^2 for each draw, and where it is reached."""

    statistic: Floats  # draws
    theta: Floats  # draws x d, in the domain; zero where the statistic is
    # For each domain: a Curve's x (draws x k), the index into Points (draws x 1), or the
    # coefficients of Rays (draws x rays). Semidefinite needs none (draws x 0).
    locations: tuple[Floats, ...]
