"""What a formula may ask for. Each limit is checked before anything is allocated for it."""

from mixedscore.errors import SizeError

MAX_NESTING = 50
MAX_TERMS = 5_000
MAX_TERM_PAIRS = 1_000_000
MAX_FIXED_COLUMNS = 5_000
MAX_RANDOM_COLUMNS = 80
MAX_RANDOM_TERMS = 80
MAX_BASIS_COLUMNS = 200
MAX_CELLS = 400_000_000


def check_cells(what: str, n_rows: int, n_columns: int) -> None:
    """Refuse a dense matrix that would not leave memory for the test."""
    if n_rows * n_columns > MAX_CELLS:
        raise SizeError(
            f"{what} would be a dense {n_rows:,} x {n_columns:,} matrix "
            f"({8e-9 * n_rows * n_columns:,.1f} GB); the limit is {MAX_CELLS:,} cells. "
            "Merge rare levels, drop interactions, or use fewer rows."
        )
