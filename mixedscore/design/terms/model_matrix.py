"""formulaic multiplies coded variables into a model matrix.

It sees placeholder names and finite numbers only, so no user text reaches its evaluator.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec

from mixedscore._typing import Floats

# formulaic copies its result several times, so it is given a block of rows at a time.
_BLOCK_CELLS = 2**19
_FEWEST_BLOCK_ROWS = 2048

Coder = Callable[[slice], Floats]


@lru_cache(maxsize=128)
def _spec(terms: tuple[tuple[int, ...], ...]) -> ModelSpec:
    texts = [":".join(f"v{index}" for index in term) or "1" for term in terms]
    return ModelSpec(
        formula=Formula(texts, _ordering="none"),
        ensure_full_rank=False,
        na_action="ignore",
        output="numpy",
    )


def materialize(
    terms: tuple[tuple[int, ...], ...], coders: Mapping[int, Coder], n_rows: int, n_columns: int
) -> Floats:
    """Build the columns of `terms`; the empty term is the intercept."""
    if not coders:
        return np.ones((n_rows, n_columns))
    spec = _spec(terms)
    matrix = np.empty((n_rows, n_columns))
    step = max(_FEWEST_BLOCK_ROWS, _BLOCK_CELLS // n_columns)
    for start in range(0, n_rows, step):
        rows = slice(start, min(start + step, n_rows))
        context = {f"v{index}": coder(rows) for index, coder in coders.items()}
        frame = pd.DataFrame(index=pd.RangeIndex(rows.stop - start))
        with np.errstate(all="ignore"):
            matrix[rows] = np.asarray(spec.get_model_matrix(frame, context=context))
    return matrix
