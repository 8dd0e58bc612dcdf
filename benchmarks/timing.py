"""Clocks, memory gauges and tables for the speed studies."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from time import perf_counter

import pandas as pd


def seconds(work: Callable[[], object]) -> float:
    """The best of up to five runs; slow work is run fewer times."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 5:
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return min(times)


def allocated_bytes(work: Callable[[], object]) -> int:
    """The peak of what the work itself allocates."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_new_process(code: str) -> float:
    """Run code that prints one number."""
    return float(subprocess.check_output([sys.executable, "-c", code], text=True))


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.fillna("").to_numpy()]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in rows
    )


def three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
