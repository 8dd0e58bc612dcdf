"""What a test found, before it is put into tables and words."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mixedscore._typing import Floats
from mixedscore.calibration.pvalue import PValue
from mixedscore.design.records import Design
from mixedscore.errors import Note
from mixedscore.models.model import NullFit, NullModel
from mixedscore.structures import Covariance, Description, Grid


@dataclass(frozen=True)
class Outcome:
    """One of the three tests. Without a statistic it has a reason, and little else."""

    direction: Description  # all NaN where the statistic is 0 or NaN
    statistic: float = np.nan
    reason: str | None = None  # a lower-case clause: "<test> is not identifiable: <reason>"
    compared: float = np.nan  # what the draws are copies of
    draws: Floats = field(default_factory=lambda: np.empty(0))
    # Costly, so computed when asked for. None where they have no meaning.
    profile: Callable[[], tuple[Grid, Floats]] | None = None  # X at each point of the grid
    contributions: Callable[[], Mapping[str, Floats]] | None = None  # by term: each row's part of X

    @property
    def pvalue(self) -> PValue | None:
        return None if self.reason else PValue.of(self.compared, self.draws)


@dataclass(frozen=True)
class Findings:
    design: Design
    model: NullModel
    fit: NullFit  # of the model without any random effects
    outcomes: Mapping[str, Outcome]  # combined, pairwise, overdispersion
    lin_statistic: float  # NaN where it has no meaning
    lin_df: int
    method: str  # the one that ran
    compare: str  # what the p-values rest on
    n_resamples: int
    notes: tuple[Note, ...]  # from every stage; reasons for NaN are in the outcomes
    # With `given`: the null mixed model's estimates in the data's units, by kept term
    # (and "Residual"), and how it was fitted ("REML", "Laplace").
    kept_covariances: Mapping[str, Covariance] = field(default_factory=dict)
    kept_method: str = ""
