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

BANDS = {"at_0.05": (0.04, 0.06), "at_0.01": (0.005, 0.016)}
WRONG_VARIANCE_BANDS = {"at_0.05": (0.03, 0.075)}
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
    """A cell is the rate at 0.05, then at 0.01; one outside its target is bold."""
    rows = pd.read_csv(RESULTS / "size.csv").query("part == @part")
    promised = ("pairwise",) if part == "wrong variance" else TESTS
    bands = WRONG_VARIANCE_BANDS if part == "wrong variance" else BANDS

    def cell(row: pd.Series) -> str:
        rates = []
        for level, rate in row[list(BANDS)].dropna().items():
            low, high = bands.get(level, (0, 1))
            missed = row["test"] in promised and not low <= rate <= high
            rates.append(f"**{rate:.4f}**" if missed else f"{rate:.3f}")
        return " / ".join(rates)

    cells = rows.assign(cell=rows.apply(cell, axis=1))
    table = cells.pivot(index=["design", "method"], columns="test", values="cell")
    table = table.reindex(columns=list(TESTS)).fillna("–").reset_index("method")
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
