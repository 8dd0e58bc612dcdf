"""The covariance structures that a formula can name.

To build one in, subclass `Component` in a new file and add a line to `_BUILT_IN`, whose
`TermSyntax` says how the left of the bar is read. The test uses the component's `basis`, `domain`
and `theta`, and simulation uses its `z` and `root`; `columns/diagonal.py` is a short example. Test
it against its definition in `tests/structures/`, and list it in docs/structures.md and
docs/formulas.md.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from mixedscore._progress import stage
from mixedscore.design.records import RandomTerm, TermSyntax
from mixedscore.errors import FormulaError, MixedScoreError, SizeError, unknown_name
from mixedscore.structures.columns.compound import patterned
from mixedscore.structures.columns.diagonal import Diagonal, EqualDiagonal
from mixedscore.structures.columns.reduced_rank import reduced_rank
from mixedscore.structures.columns.unstructured import FreeCovariance
from mixedscore.structures.component import Component
from mixedscore.structures.genetic.known import proportional
from mixedscore.structures.genetic.pedigree import Pedigree
from mixedscore.structures.spatial.kernels import Exponential, Gaussian, Matern
from mixedscore.structures.spatial.positions import Positional, autoregressive

MAX_PARAMETERS = 2_000  # basis matrices over all terms; the information is this size squared


@dataclass(frozen=True)
class Structure:
    build: Callable[[RandomTerm], Component]
    syntax: TermSyntax = field(default_factory=TermSyntax)


_POSITIONS = TermSyntax("positions")
_NESTED = TermSyntax(nests_slopes=True)
_LAGS = TermSyntax(counts_lags=True)
_BUILT_IN: Mapping[str, Structure] = {
    "us": Structure(FreeCovariance, _NESTED),
    "diag": Structure(Diagonal, _NESTED),
    "homdiag": Structure(EqualDiagonal),
    "cs": Structure(partial(patterned, by_lag=False, shared=False)),
    "homcs": Structure(partial(patterned, by_lag=False, shared=True)),
    "toep": Structure(partial(patterned, by_lag=True, shared=False), _LAGS),
    "homtoep": Structure(partial(patterned, by_lag=True, shared=True), _LAGS),
    "rr": Structure(reduced_rank, TermSyntax(options=("d",))),
    "ar1": Structure(autoregressive, TermSyntax("positions", counts_lags=True)),
    "ou": Structure(partial(Positional, make_kernel=Exponential), _POSITIONS),
    "exp": Structure(partial(Positional, make_kernel=Exponential), _POSITIONS),
    "gau": Structure(partial(Positional, make_kernel=Gaussian), _POSITIONS),
    "mat": Structure(partial(Positional, make_kernel=Matern), _POSITIONS),
    "propto": Structure(proportional, TermSyntax("matrix")),
    "pedigree": Structure(Pedigree, TermSyntax("pedigree")),
}
_structures = dict(_BUILT_IN)


def add_structure(name: str, structure: Structure) -> None:
    if name in _BUILT_IN:
        raise MixedScoreError(f"{name!r} is a built-in structure. Choose another name.")
    _structures[name] = structure


def export_structures() -> dict[str, Structure]:
    """The user's structures, to send to another process with cloudpickle."""
    return {name: entry for name, entry in _structures.items() if name not in _BUILT_IN}


def install_structures(structures: Mapping[str, Structure]) -> None:
    """Take in what `export_structures` returned in another process."""
    for name, structure in structures.items():
        add_structure(name, structure)


def term_syntax() -> Mapping[str, TermSyntax]:
    """How the formula reader should treat each structure's name."""
    return {name: structure.syntax for name, structure in _structures.items()}


def build_component(term: RandomTerm) -> Component:
    if term.structure not in _structures:
        raise FormulaError(unknown_name("covariance structure", term.structure, _structures))
    return _structures[term.structure].build(term)


@stage("setting up the random terms")
def build_components(terms: Sequence[RandomTerm]) -> tuple[Component, ...]:
    components = tuple(build_component(term) for term in terms)
    if (size := sum(component.basis.size for component in components)) > MAX_PARAMETERS:
        raise SizeError(
            f"The random terms need {size:,} variances and covariances, and the limit is "
            f"{MAX_PARAMETERS:,}. Test fewer terms, or give the widest a structure such as diag."
        )
    return components
