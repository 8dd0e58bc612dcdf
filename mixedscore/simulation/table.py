"""The frame that `power` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mixedscore._typing import Floats
from mixedscore.report.own_plot import OwnPlot
from mixedscore.report.whole_table import WholeTable
from mixedscore.scores.statistics import TESTS
from mixedscore.simulation.study import Tally

_PLOTTED = {"n_clusters", "effect_size", "alpha", "test", "power", "lower", "upper"}


def _draw(table: pd.DataFrame) -> Any:
    from mixedscore.simulation.plot import draw_power

    return draw_power(table)


class PowerTable(WholeTable):
    """A DataFrame of rejection rates, whose ``plot()`` draws the power curves."""

    _note_column = "reason"
    _note_label = "Untestable data sets in"

    @property
    def _constructor(self) -> type["PowerTable"]:
        return PowerTable

    @property
    def plot(self) -> OwnPlot:
        """With no arguments, a matplotlib figure of the power curves; otherwise pandas' plots."""
        return OwnPlot(self, _PLOTTED, _draw)


def build_table(
    tallies: Mapping[tuple[int | None, float], Tally], alphas: Sequence[float], n_simulations: int
) -> PowerTable:
    rows = pd.DataFrame(
        {
            "n_clusters": n_clusters,
            "effect_size": effect_size,
            "alpha": alpha,
            "test": test,
            "n_rejected": int(tally.n_rejected[i, j]),
            "n_untestable": int(tally.n_untestable[j]),
            "n_simulations": n_simulations,
            "reason": tally.reasons.get(test, str(tally.error or "")),
        }
        for (n_clusters, effect_size), tally in tallies.items()
        for i, alpha in enumerate(alphas)
        for j, test in enumerate(TESTS)
    ).astype({"n_clusters": "Int64"})
    rate = np.where(
        rows["n_untestable"] < n_simulations, rows["n_rejected"] / n_simulations, np.nan
    )
    lower, upper = wilson_interval(rate, n_simulations)
    for position, (name, values) in enumerate(
        {"power": rate, "lower": lower, "upper": upper}.items()
    ):
        rows.insert(4 + position, name, values)
    return PowerTable(rows)


def wilson_interval(rate: Floats, n: int) -> tuple[Floats, Floats]:
    """The 95% score interval, written so that its ends are exactly 0 and 1 at those rates."""
    from scipy.special import ndtri

    c = ndtri(0.975) ** 2 / n

    def lower(p: Floats) -> Floats:
        return p**2 / (p + c / 2 + np.sqrt(c * p * (1 - p) + c**2 / 4))

    return lower(rate), 1 - lower(1 - rate)
