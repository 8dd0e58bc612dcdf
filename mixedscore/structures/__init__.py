"""A random term becomes Z, a basis of B(gamma), a domain and a root."""

from mixedscore.structures.component import Component, Covariance
from mixedscore.structures.custom.register import register_structure
from mixedscore.structures.direction import Description, describe, gamma_columns
from mixedscore.structures.grid import Grid, build_grid, profile_grid
from mixedscore.structures.registry import (
    build_components,
    export_structures,
    install_structures,
    term_syntax,
)
