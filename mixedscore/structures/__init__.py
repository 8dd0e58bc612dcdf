"""Covariance structures: a random term becomes a basis of B(gamma) and a domain of weights."""

from mixedscore.structures.component import Component, Covariance
from mixedscore.structures.custom.register import register_structure
from mixedscore.structures.direction import Description, describe, describe_gamma, gamma_columns
from mixedscore.structures.grid import Grid, build_grid, profile_grid
from mixedscore.structures.registry import (
    build_component,
    build_components,
    export_structures,
    install_structures,
    term_syntax,
)

__all__ = [
    "Component",
    "Covariance",
    "Description",
    "Grid",
    "build_component",
    "build_components",
    "build_grid",
    "describe",
    "describe_gamma",
    "export_structures",
    "gamma_columns",
    "install_structures",
    "profile_grid",
    "register_structure",
    "term_syntax",
]
