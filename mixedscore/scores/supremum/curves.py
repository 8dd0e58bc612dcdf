"""Curves beside a cone."""

from mixedscore._typing import Floats
from mixedscore.scores.supremum.quadratic import Quadratic
from mixedscore.structures.domain import Curve


def search_curves(
    problem: Quadratic, orders: tuple[int, ...], curves: tuple[Curve, ...]
) -> tuple[Floats, Floats, list[Floats]]:
    raise NotImplementedError("Curved domains are not searched yet.")
