"""Compare printed output with that shown in a page, allowing for chance and for rounding."""

import math
import re

NUMBER = re.compile(r"-?\d+\.\d+")
# Columns of simulated shares. A rate in the manual rests on at least this many data sets.
PVALUES = {"pvalue", "p-value", "pvalue_error", "score_test"}
RATES = {"power", "lower", "upper", "rejected"}
N_DATA_SETS = 150


def same_output(printed, shown, n_draws=1999):
    ours, theirs = (list(_words(text, n_draws)) for text in (printed, shown))
    return len(ours) == len(theirs) and all(map(_same_word, ours, theirs))


def _words(output, n_draws):
    """Each word, with the number of draws behind it if it stands in a simulated column."""
    sizes = dict.fromkeys(PVALUES, n_draws) | dict.fromkeys(RATES, N_DATA_SETS)
    sizes["pvalue_holm"] = n_draws / 3
    # A summary's notes count unusual draws, so they change with the draws.
    output = output.partition("\nNotes:")[0].replace("Monte Carlo error", "pvalue_error")
    header = []
    for line in output.replace("< ", "").splitlines():
        words = line.split()
        if not words or (sizes.keys() & words and not NUMBER.search(line)):
            header = words
        columns = ([""] * len(words) + header)[len(header) :]  # aligned at the right
        yield from zip(words, map(sizes.get, columns), strict=True)


def _same_word(ours, theirs):
    (first, size), (second, _) = ours, theirs
    if first == second or not (NUMBER.fullmatch(first) and NUMBER.fullmatch(second)):
        return first == second
    decimals = max(len(word.partition(".")[2]) for word in (first, second))
    allowed = 1.01 * 10**-decimals  # another platform may round the last digit the other way
    if size:
        mean = (float(first) + float(second)) / 2
        allowed += 4 * math.sqrt(2 * max(mean * (1 - mean), 0) / size)
    return abs(float(first) - float(second)) <= allowed
