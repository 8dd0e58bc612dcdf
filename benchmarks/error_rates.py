"""The error-rate study: python -m benchmarks.error_rates

Results go to benchmarks/results/ as they come, and are printed at the end; with --sets 0
the stored ones are printed. The part "given" needs R with lme4.
"""

import pandas as pd

from benchmarks import given
from benchmarks.null_designs import GROUPS
from benchmarks.size import TESTS, measure_size
from benchmarks.study import RESULTS, arguments, save
from benchmarks.timing import markdown

LEVELS = ["at_0.05", "at_0.01"]
PARTS = (*GROUPS, "given")


def run(part: str, matching: str, n_sets: int, n_jobs: int) -> None:
    if part == "given":
        for study in (study for study in given.STUDIES if matching in study.name):
            save(part, [given.measure_given(study, n_sets)], ["design"])
    else:
        for name in (name for name in GROUPS[part] if matching in name):
            rows = measure_size(name, GROUPS[part][name], n_sets, n_jobs)
            save("size", [{"part": part, **row} for row in rows], ["part", "design", "test"])


def size_table(part: str) -> pd.DataFrame:
    """A cell is the rate at 0.05, then at 0.01."""
    rows = pd.read_csv(RESULTS / "size.csv").query("part == @part")
    cells = rows.assign(
        cell=[" / ".join(map("{:.3f}".format, row.dropna())) for _, row in rows[LEVELS].iterrows()],
        sets=rows.groupby("design")["sets"].transform("max"),
    )
    table = cells.pivot(index=["design", "method", "sets"], columns="test", values="cell")
    table = table.reindex(columns=list(TESTS)).fillna("–").reset_index(["method", "sets"])
    return table.loc[[name for name in GROUPS[part] if name in table.index]].reset_index()


def report(part: str) -> str:
    if part in GROUPS:
        return markdown(size_table(part))
    return markdown(pd.read_csv(RESULTS / f"{part}.csv").round(3).astype(str))


if __name__ == "__main__":
    parser = arguments(__doc__, 4000)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--matching", default="", help="run only designs with this in their name")
    options = parser.parse_args()
    for part in options.only:
        if options.sets:
            run(part, options.matching, options.sets, options.jobs)
        print(f"{part}\n\n{report(part)}\n", flush=True)
