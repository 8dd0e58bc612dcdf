"""Terms built by hand, and dense matrices from a basis."""

import numpy as np

from mixedscore._linalg.packing import pack
from mixedscore.design.records import Factor, RandomTerm, Relatives
from mixedscore.structures.basis import LagBasis, SlopeBasis
from mixedscore.structures.domain import Curve, Rays
from mixedscore.structures.parameters import count_axes, from_unit
from mixedscore.structures.registry import build_component


def factor(values, name="g"):
    labels, codes = np.unique(values, return_inverse=True)
    return Factor(name, codes, labels)


def make(structure, groups, columns=None, label=None, **fields):
    columns = np.ones(len(groups)) if columns is None else np.asarray(columns, dtype=float)
    columns = columns.reshape(len(groups), -1)
    columns.flags.writeable = False
    names = tuple(f"z{j}" for j in range(columns.shape[1]))
    label = label or f"{structure}(z | g)"
    return build_component(RandomTerm(label, structure, factor(groups), columns, names, **fields))


def make_pedigree(father, mother, family=None, rows=None):
    """People are 0, 1, ...; `rows` lists who each row is, and covers the first of them."""
    n = len(father)
    family = np.zeros(n, dtype=np.intp) if family is None else np.asarray(family)
    rows = np.arange(n) if rows is None else np.asarray(rows)
    names = np.array([f"p{i}" for i in range(n)])
    relatives = Relatives(names, family, np.asarray(father), np.asarray(mother))
    return make("pedigree", family[rows], members=factor(rows, "id"), relatives=relatives)


def same(groups):
    return np.equal.outer(groups, groups)


def dense(component, theta):
    """The sum of theta_a B_a over all pairs of rows, as the basis's documentation defines it."""
    basis = component.basis
    if isinstance(basis, SlopeBasis):
        q = basis.columns.shape[1]
        matrix = np.zeros((q, q))
        rows, columns = np.diag_indices(q) if basis.diagonal else np.triu_indices(q)
        matrix[rows, columns] = matrix[columns, rows] = theta
        return same(basis.codes) * (basis.columns @ matrix @ basis.columns.T)
    values = basis.values @ theta
    if isinstance(basis, LagBasis):
        return same(basis.codes) * values[basis.kinds[abs(basis.times[:, None] - basis.times)]]
    assert (basis.first <= basis.second).all()
    assert (basis.first == basis.second).sum() == basis.n_cells
    matrix = np.zeros((basis.n_cells,) * 2)
    np.add.at(matrix, (basis.first, basis.second), values[basis.kinds])
    matrix += np.triu(matrix, 1).T
    return matrix[np.ix_(basis.cells, basis.cells)]


def dense_at(component, gamma):
    return dense(component, component.theta(np.array([gamma], dtype=float))[0])


def some_gamma(component, rng):
    return from_unit(component.parameters, rng.random((1, count_axes(component.parameters))))[0]


def some_point(component, rng):
    """Theta and a location, as a search of the domain would return them."""
    domain = component.domain
    if isinstance(domain, Rays):
        location = rng.random(len(domain.generators))
        return location @ domain.generators, location
    if isinstance(domain, Curve):
        location = rng.uniform(*domain.bounds.T)
        return 2.5 * domain.theta(location[None])[0], location
    root = rng.normal(size=(domain.order, rng.integers(1, domain.order + 1)))
    return pack(root @ root.T), np.empty(0)


def assert_draws_have(component, specification, expected, n_draws=20_000):
    """Every mean product within five standard errors of the covariance."""
    draws = component.effects(specification).draw(n_draws, np.random.default_rng(0)).T
    variances = np.diag(expected)
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / n_draws)
    assert draws.shape == (n_draws, len(expected))
    assert (abs(draws.T @ draws / n_draws - expected) <= 5 * errors).all()
