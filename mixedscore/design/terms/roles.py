"""Variables whose place in the formula is legal, but may not be what was meant."""

import re
from collections.abc import Iterator, Sequence

from mixedscore.design.records import Variable
from mixedscore.design.syntax.nodes import Name, names_in
from mixedscore.design.tables.values import Categorical
from mixedscore.design.terms.bars import UNSTRUCTURED, Bar
from mixedscore.design.terms.sample import Sample
from mixedscore.errors import Note

_FEW_LEVELS = 5  # so small a factor is a likely slope, however few the groups


def role_notes(fixed: Sequence[Variable], bars: Sequence[Bar], sample: Sample) -> Iterator[Note]:
    numeric = {variable.name for variable in fixed if not variable.n_levels}
    for bar in bars:
        shared = [node for node in bar.group if str(node) in numeric]
        if reason := _why_reversed(bar, fixed, bool(shared), sample):
            yield Note(
                f"{bar.label} may be reversed: {reason}. Slopes go left of the bar and groups "
                f"right, as in ({bar.group[0]} | {bar.left.variables[0]}).",
                warn=True,
            )
            continue
        for node in shared:
            yield Note(
                f"{node} groups a random term, but is a number in the fixed part, where it has "
                f"one slope. If its values are labels, write C({node}) or factor({node}) there."
            )


def _why_reversed(bar: Bar, fixed: Sequence[Variable], has_slope: bool, sample: Sample) -> str:
    """`has_slope` says that the groups' column is a number in the fixed part."""
    if bar.structure != UNSTRUCTURED or len(bar.group) != 1 or bar.left.terms != ((0,),):
        return ""
    slope, group = bar.left.variables[0], bar.group[0]
    # A variable with a fixed effect is where it should be.
    words = "|".join(map(re.escape, names_in(slope)))
    if any(re.search(rf"(?<![\w.])({words})(?![\w.])", variable.name) for variable in fixed):
        return ""
    value, n_groups = sample.require(slope), sample.group(bar.group).n_levels
    if isinstance(value, Categorical):
        n_levels = int(value.take(sample.rows).present().sum())
        if n_levels > max(n_groups, _FEW_LEVELS):
            return (
                f"it gives each of the {n_levels:,} levels of {slope} its own variance, from only "
                f"{n_groups:,} groups, which is slow to test"
            )
    elif ((known := value.values[sample.rows]) != known.round()).any():
        return ""  # measurements cannot have been meant as groups
    if has_slope and isinstance(slope, Name):
        return f"{group} has a fixed slope, and {slope} has none"
    return ""
