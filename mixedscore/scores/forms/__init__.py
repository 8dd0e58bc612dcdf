"""Quadratic forms in the row scores, one kind for each kind of basis.

Slopes need only totals by group, and by the observed cells of two crossed factors. Spatial terms,
known matrices and pedigrees list their related pairs. Long series use the fast Fourier transform.
"""

from mixedscore.scores.forms.base import Form
from mixedscore.scores.forms.lags import LagForm
from mixedscore.scores.forms.pairs import PairForm
from mixedscore.scores.forms.slopes import SlopeForm
from mixedscore.structures.basis import Basis, LagBasis, SlopeBasis


def build_form(basis: Basis) -> Form:
    if isinstance(basis, SlopeBasis):
        return SlopeForm(basis)
    return LagForm(basis) if isinstance(basis, LagBasis) else PairForm(basis)
