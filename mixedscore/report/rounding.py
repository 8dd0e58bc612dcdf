"""Numbers as a reader should see them."""

from decimal import ROUND_CEILING, Context, Decimal
from math import isnan

from mixedscore.driver.findings import Outcome

LEVEL = 0.05  # what the summary's sentences call evidence
SMALL = 1e-4  # a smaller p-value has too many zeros to count


def format_statistic(value: float) -> str:
    if isnan(value):
        return "NaN"
    if value == 0:
        return "0"
    return f"{value:.2f}" if 0.1 <= value < 1e9 else f"{value:.2g}"


def format_pvalue(part: Outcome) -> str:
    if part.at_floor:
        # Rounded up, so that the bound stays true.
        bound = Context(prec=2, rounding=ROUND_CEILING).create_decimal(repr(part.pvalue))
        return f"< {bound.normalize():{'f' if float(bound) >= SMALL else 'e'}}"
    return format_chance(part.pvalue, part.error)


def format_error(part: Outcome) -> str:
    if part.at_floor and part.is_beyond_draws:  # where splitting stopped, and not an estimate
        return "-"
    return format_chance(part.error, part.error) if part.error else "0"


def format_chance(value: float, error: float) -> str:
    """Four decimals, or a power of ten if they are too few. Further digits end at the error's."""
    if not 0 < value <= 1:
        return f"{value:.4f}".replace("nan", "NaN")
    decimals = max(4, _first_decimal(value), _first_decimal(error) if 0 < error < 1 else 0)
    while value > LEVEL >= round(value, decimals):
        decimals += 1
    text = f"{value:.{decimals}f}"
    return text if float(text) >= SMALL else f"{Decimal(text).normalize():e}"


def _first_decimal(value: float) -> int:
    """The place of the first digit, once the value is rounded to that digit."""
    return -Decimal(f"{value:.0e}").adjusted()


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
