"""Random terms that link people through their parents."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mixedscore.design.expressions.scope import Scope
from mixedscore.design.records import Factor, RandomTerm, Relatives
from mixedscore.design.syntax.nodes import Node
from mixedscore.design.tables.frames import Table
from mixedscore.design.tables.text_checks import is_missing_mark
from mixedscore.design.tables.values import label_texts, listing, objects
from mixedscore.design.terms.bars import Bar
from mixedscore.design.terms.inputs import input_name, look_up, match_key
from mixedscore.design.terms.sample import Sample
from mixedscore.errors import DataError, FormulaError

Person = tuple[str, str]  # family and id


def _id_node(bar: Bar) -> Node:
    if [len(term) for term in bar.left.terms] != [1] or not {"father", "mother"} <= set(bar.inputs):
        raise FormulaError(
            f"{bar.label} must name a person and both parents, as in "
            f"{bar.structure}(id | family, father, mother). Write | 1 if there are no families."
        )
    return bar.left.variables[bar.left.terms[0][0]]


def require_pedigree(bar: Bar, sample: Sample) -> None:
    sample.require_labels(_id_node(bar))


def read_pedigree(bar: Bar, sample: Sample, matrices: Mapping[str, Any]) -> RandomTerm:
    id_node = _id_node(bar)
    source = sample.scope
    if "table" in bar.inputs:
        title = f"the pedigree table {input_name(bar.inputs['table'])!r}"
        table = Table(look_up(bar, bar.inputs["table"], matrices), title)
        source = Scope(table, source.functions)
    listed = _people(bar, source)
    parents = _parents(bar, source, listed)
    rows = _people(bar, sample.scope) if source is not sample.scope else listed
    sample.scope.notes.extend(source.notes if source is not sample.scope else ())

    # Sorted, so that the order of the rows does not matter; the analysed people come first.
    analysed = [person for person in objects(rows)[sample.rows] if person is not None]
    members = sorted(set(analysed))
    if absent := [_name(person) for person in members if person not in parents]:
        raise DataError(
            f"{listing(absent)} of {id_node} not found in {source.table.title}. Add a row for each "
            "person, with 0 for unknown parents."
        )
    founders = {parent for pair in parents.values() for parent in pair if parent} - parents.keys()
    if founders:
        sample.scope.note(
            f"In {bar.label}, parents with no row of their own were added as founders: "
            f"{listing(map(_name, sorted(founders)), 3)}."
        )
        _check_families(bar, founders, list(parents), sample)
    people = members + sorted((parents.keys() | founders) - set(members))
    index: dict[Person | None, int] = {None: -1} | {person: i for i, person in enumerate(people)}

    group = sample.group(bar.group)
    families = dict(zip((family for family, _ in analysed), group.codes.tolist(), strict=True))
    for family, _ in people:
        families.setdefault(family, len(families))
    pairs = np.array([[index[p] for p in parents.get(person, (None, None))] for person in people])
    names = objects([_name(person) for person in people])
    return RandomTerm(
        bar.label,
        bar.structure,
        group,
        np.ones((sample.n_rows, 1)),
        ("(Intercept)",),
        bar.options,
        members=Factor(str(id_node), np.array([index[p] for p in analysed]), names[: len(members)]),
        relatives=Relatives(
            names, np.array([families[family] for family, _ in people]), pairs[:, 0], pairs[:, 1]
        ),
    )


def _name(person: Person) -> str:
    return f"{person[1]} in family {person[0]}" if person[0] else person[1]


def _keys(scope: Scope, node: Node) -> list[str | None]:
    labels = scope.labels(node)
    keys = objects([match_key(text) for text in label_texts(labels.labels)])
    return list(labels.per_row(keys, None))


def _people(bar: Bar, scope: Scope) -> list[Person | None]:
    """Say who is in each row of a table; nobody, if the id or the family is missing."""
    columns = [_keys(scope, node) for node in (_id_node(bar), *bar.group)]
    return [
        None if None in row else (":".join(map(str, row[1:])), str(row[0]))
        for row in zip(*columns, strict=True)
    ]


def _parents(
    bar: Bar, scope: Scope, people: list[Person | None]
) -> dict[Person, tuple[Person | None, ...]]:
    # Marks such as "." mean an unknown parent here, so they need no warning.
    quiet = Scope(scope.table, scope.functions)
    columns = [_keys(quiet, bar.inputs[role]) for role in ("father", "mother")]
    ids = {person[1] for person in people if person}
    unknown = {"0"} | {
        key for key in {*columns[0], *columns[1]} - ids if is_missing_mark(key or "")
    }
    known = set(people)
    parents: dict[Person, tuple[Person | None, ...]] = {}
    for person, *pair in zip(people, *columns, strict=True):
        if person is None:
            continue
        if person in parents:
            raise DataError(
                f"Duplicate id: {_name(person)} has more than one row in {scope.table.title}. A "
                "pedigree lists each person once. For repeated measures, give the pedigree as a "
                f"table of its own: {bar.structure}(id | family, father, mother, table=P) with "
                "matrices={'P': ...}."
            )
        if "0" in pair and (person[0], "0") in known:
            raise DataError(
                f"In {bar.label}, 0 marks an unknown parent, but {_name((person[0], '0'))} is also "
                "a person. Number people from 1."
            )
        parents[person] = tuple(
            None if key is None or key in unknown else (person[0], key) for key in pair
        )
    return parents


def _check_families(bar: Bar, founders: set[Person], listed: list[Person], sample: Sample) -> None:
    """With ids that are unique across families, a parent found in another one is a lost link."""
    family_of = {person: family for family, person in listed}
    strays = sorted(person for _, person in founders if person in family_of)
    if strays and len(family_of) == len(listed):
        sample.scope.note(
            f"In {bar.label}, the parents {listing(strays)} have their rows in another family, and "
            "links between families are not followed. Write | 1 to link everyone.",
            warn=True,
        )
