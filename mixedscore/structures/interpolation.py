"""A few rows of a table from which all the others can be interpolated.

A kernel over many distances, like loadings over many rows, varies smoothly with gamma. Its values
at a few well-chosen places then fix the rest, and serve as theta.

A kernel is interpolated beyond 30 distinct distances. Beyond 30,000, near ones are first merged,
which moves a correlation by up to about 2e-4.
"""

import numpy as np

from mixedscore._typing import Floats, Ints
from mixedscore.errors import Note, SizeError

TARGET = 1e-7
_NOTED, _REFUSED = 1e-3, 0.05  # relative errors of the interpolation


def unit_columns(table: Floats) -> Floats:
    largest = abs(table).max(axis=0)
    table = table / np.where(largest > 0, largest, 1)
    return table / np.maximum(np.linalg.norm(table, axis=0), 1)


def _untied(table: Floats) -> Floats:
    """Shorten later columns a little, so that rounding does not choose among equally long ones.

    Any choice interpolates as well, but the adjusted score depends slightly on which is made.
    """
    return table * np.linspace(1, 0.999, table.shape[1])


def pivots(table: Floats, most: int) -> tuple[Ints, Ints]:
    """Rows and columns for which table ~ table[:, columns] inv(table[rows, columns]) table[rows].

    Each column is reproduced to `TARGET` of its own length, if `most` of them suffice.
    """
    from scipy.linalg import qr

    vectors, triangle, columns = qr(_untied(unit_columns(table)), mode="economic", pivoting=True)
    rank = min(most, int((abs(np.diagonal(triangle)) > TARGET).sum()))
    if rank == 0:
        return columns[:0], columns[:0]
    rows = qr(_untied(vectors[:, :rank].T), mode="r", pivoting=True)[1][:rank]
    return np.sort(rows).astype(np.intp), columns[:rank].astype(np.intp)


def check_interpolation(exact: Floats, interpolated: Floats, label: str) -> tuple[Note, ...]:
    """Compare columns that took no part in choosing the pivots."""
    largest = abs(exact).max(axis=0)
    some = largest > 0
    misses = np.linalg.norm((exact - interpolated)[:, some] / largest[some], axis=0)
    error = (misses / np.linalg.norm(exact[:, some] / largest[some], axis=0)).max(initial=0)
    advice = "Narrow its bounds, make it smoother, or round the columns to fewer distinct values."
    if not error <= _REFUSED:
        raise SizeError(
            f"The structure of {label} takes too many shapes over its bounds: the best summary "
            f"within the limit is {error:.0%} off, and {_REFUSED:.0%} is allowed. {advice}"
        )
    if error > _NOTED:
        return (Note(f"The structure of {label} is approximated to {error:.1%}. {advice}", True),)
    return ()
