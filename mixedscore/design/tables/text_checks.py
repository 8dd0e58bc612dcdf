"""Text that is probably not what the user meant: numbers left as text, and sloppy labels."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from mixedscore.design.tables.values import Categorical, listing
from mixedscore.errors import DataError, Note

MANY_LEVELS = 20
_RARE_SHARE = 0.02  # of the rows
_MISSING_MARK = re.compile(
    r"|[-.?*–—]+|\.[a-z_]|n/?a|n\.a\.?|nan|null|<na>|\\n|#n/a|#[a-z/0]+[!?]", re.IGNORECASE
)
_DIGITS = r"(?:\d(?:[\d.,'’\s]*[\d.,])?|[.,]\d+)(?:e[+-]?\d+)?"
_NUMBER_LIKE = re.compile(rf"[-+−–<>≤≥=~$€£¥('\"\s]*{_DIGITS}[-%$€£¥)'\"*\s]*", re.IGNORECASE)
_MISREAD = re.compile(r"[,'’\"−–(]|\d\s+\d|\.\d+\.|^=|-$")
_PADDED_WHOLE = re.compile(r"0*(0|[1-9]\d*)(?:\.0+)?")
_MEASURED = re.compile(r"\W*\d|[A-Za-z]{3,9}\.? \d+,")
_LOOSE_SPACE = re.compile(r"(?<!\d) | (?!\d)")
_DATE = re.compile(
    r"\d{4}([-/])\d\d?\1\d\d?(?!\d)|\d\d?/\d\d?/\d\d|\d\d?[-.]\d\d?[-.]\d{4}"
    r"|\d\d?[- ]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d\d",
    re.IGNORECASE,
)
# Those that leave no doubt come first: the wrong option would misread 1,250 without a word.
_SEPARATORS = (
    (re.compile(r"\d,\d{3}[.,]\d"), "thousands=','"),
    (re.compile(r"\d\.\d{3},\d"), "thousands='.', decimal=','"),
    (re.compile(r"\d,(?!\d{3}(?!\d))\d"), "decimal=','"),
    (re.compile(r"\d,\d"), "thousands=',' or decimal=',', whichever the comma means"),
)


def is_missing_mark(text: str) -> bool:
    return _MISSING_MARK.fullmatch(text.strip()) is not None


def to_number(text: str) -> float:
    """Return the number that `text` plainly spells, or NaN."""
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def check_text_variable(name: str, spelling: str, column: Categorical) -> Iterator[Note]:
    """Stop a damaged numeric column from quietly becoming a factor. A few labels are one."""
    if column.labels.dtype != object:
        return
    texts = column.texts()
    words = [text for text in texts if not is_missing_mark(text)]
    n_numbers = sum(bool(_NUMBER_LIKE.fullmatch(text)) and not _DATE.match(text) for text in words)
    if n_numbers and 2 * n_numbers >= len(words) and texts != ["0", "1"]:
        culprits = [text for text in texts if np.isnan(to_number(text))]
        if not column.declared:
            sizes = np.bincount(column.codes + 1, minlength=len(texts) + 1)[1:]
            counts = dict(zip(texts, sizes, strict=True))
            is_many = len(texts) > min(MANY_LEVELS, sizes.sum() / 2)
            if is_many or any(counts[text] == 1 or _is_spoilt(text) for text in culprits):
                raise DataError(_numbers_as_text(name, spelling, len(texts), culprits))
            yield _few_numbers(name, spelling, counts, culprits)
        elif culprits and len(texts) > MANY_LEVELS:
            yield Note(_numbers_as_text(name, spelling, len(texts), culprits), warn=True)
    elif not column.declared and len(texts) > 2:
        # A few levels such as "10 mg" are usually meant as a factor; dates are often not.
        pattern = _MEASURED if len(texts) > MANY_LEVELS else _DATE
        n_measured = sum(pattern.match(text) is not None for text in texts)
        if 2 * n_measured > len(texts):
            yield Note(
                f"Column {name!r} is text ({listing(texts, 2)}), so it is a factor with "
                f"{len(texts):,} levels. If it holds measurements or dates, convert it; if it is "
                f"a factor, write factor({spelling}).",
                warn=True,
            )


def _is_spoilt(text: str) -> bool:
    """Whether this is a missing mark or a misread number, and not a label such as "<5"."""
    is_misread = _NUMBER_LIKE.fullmatch(text) and _MISREAD.search(text)
    return bool(is_misread) or is_missing_mark(text)


def _few_numbers(name: str, spelling: str, counts: dict[str, int], words: list[str]) -> Note:
    """A few repeated numbers are a factor, but a rare word among them may be a slip."""
    text = (
        f"Column {name!r} is text ({listing(counts, 4)}), so it is a factor with "
        f"{len(counts)} levels."
    )
    rare = _RARE_SHARE * sum(counts.values())
    if strays := [word for word in words if counts[word] <= rare]:
        return Note(
            f"{text} If it holds numbers, correct {listing(strays, 3)}; if it is a factor, write "
            f"factor({spelling}).",
            warn=True,
        )
    return Note(text if words else f"{text} For numbers, write as.numeric({spelling}).")


def _numbers_as_text(name: str, spelling: str, n_levels: int, culprits: list[str]) -> str:
    if not culprits:
        cause, fix = "", f"Convert it with pandas.to_numeric, or write as.numeric({spelling})."
    else:
        cause = f", because of {listing(culprits, 3)}"
        fixes = []
        for pattern, option in _SEPARATORS:
            if any(pattern.search(text) for text in culprits):
                fixes.append(option)
                break
        if marks := [text for text in culprits if is_missing_mark(text)]:
            fixes.append(f"na_values={marks[:5]!r}")
        fix = f"Read the file with {' and '.join(fixes)}." if fixes else "Correct those cells."
    return (
        f"Column {name!r} looks numeric but is stored as text{cause}. {fix} If it really is a "
        f"factor with {n_levels:,} levels, write factor({spelling})."
    )


def check_labels(name: str, column: Categorical) -> Iterator[Note]:
    """Warn of levels that are probably one level, or no level at all."""
    if column.labels.dtype != object:
        return
    texts = column.drop_unused().texts()
    first: dict[str, str] = {}
    twins = []
    for text in texts:
        key = _tidy(text)
        if key in first:
            twins.append(f"{first[key]!r} and {text!r}")
        else:
            first[key] = text
    if twins:
        more = f"; {len(twins) - 3:,} more" if len(twins) > 3 else ""
        yield Note(
            f"Labels in {name!r} differ only by spaces or case, or a stray stop or zero "
            f"({'; '.join(twins[:3])}{more}) and were kept as different levels. If they are the "
            "same, clean the column, for example with .str.strip().str.lower().",
            warn=True,
        )
    if marks := [text for key, text in first.items() if _MISSING_MARK.fullmatch(key)]:
        yield Note(
            f"In {name!r}, {listing(marks)} was kept as a level. If it means missing, read the "
            f"file with na_values={marks[:5]!r}.",
            warn=True,
        )


def _tidy(text: str) -> str:
    """Remove the differences that typing and exporting leave."""
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(letter for letter in text if letter.isprintable() or letter.isspace())
    text = text.casefold()
    if not text.isalnum():
        text = _LOOSE_SPACE.sub("", " ".join(text.split())).rstrip(".,;")
    if text[:1].isdigit() and (whole := _PADDED_WHOLE.fullmatch(text)):
        return whole[1]
    return text
