"""A formula and a table become a Design."""

from mixedscore.formula.build import build_design
from mixedscore.formula.design import Design, Factor, RandomTerm, Relatives, Response, TermSyntax
from mixedscore.formula.frames import as_frame
from mixedscore.formula.from_fit import design_from_fit

__all__ = [
    "Design",
    "Factor",
    "RandomTerm",
    "Relatives",
    "Response",
    "TermSyntax",
    "as_frame",
    "build_design",
    "design_from_fit",
]
