"""Numbers from the fields of a text file, one at a time or a whole column at once."""

import re

import numpy as np
from numpy.typing import NDArray

from kinorb.formats.encoding import decode
from kinorb.geodesy.arrays import Flags, Scalars

BLANK = ord(" ")

Characters = NDArray[np.uint8]  # one byte for each character
_POWERS_OF_TEN = np.array([float(10**n) for n in range(23)])  # those that a float holds exactly


def to_float(field: str) -> float:
    """Return the number in a field, or NaN if it holds none below 1e100 in size.

    Fortran's D exponents are accepted.
    """
    try:
        value = float(field.replace("D", "E").replace("d", "e").replace("_", "?"))
    except ValueError:
        return np.nan
    return value if abs(value) < 1e100 else np.nan


def parse_numbers(characters: Characters) -> tuple[Scalars, Flags]:
    """Return the number in each row of characters (NaN if none), and which rows are blank.

    The digits of all rows are summed at once to whole numbers, and divided by a power of ten. Both
    are exact, so only the quotient is rounded. Rows that this does not suit go through NumPy's
    conversion of strings, which for all rows would add a seventh to the time to solve a day.
    """
    columns = np.ascontiguousarray(characters.T)
    blank = (columns == BLANK).all(axis=0)
    if mark := re.search(rb"\d[EeDd][+-]\d", characters[:1].tobytes()):
        at = mark.start() + 1  # an exponent stands in the same columns of every row
        whole, places, simple = _parse_decimals(columns[:at])
        exponent, _, has_exponent = _parse_decimals(columns[at + 1 :])
        power = places - exponent
        simple &= has_exponent & (power >= 0) & (power < len(_POWERS_OF_TEN))
        simple &= (columns[at] == columns[at, 0]) & (columns[at + 1 :] != ord(".")).all(axis=0)
        simple &= (columns[at - 1] != BLANK) & (columns[at + 1] != BLANK)
        places = np.where(simple, power, 0).astype(np.uint8)
    else:
        whole, places, simple = _parse_decimals(columns)
    values = whole / _POWERS_OF_TEN.take(places, mode="clip")
    values[blank] = np.nan
    others = np.flatnonzero(~simple & ~blank)
    if len(others):
        values[others] = to_floats(characters[others].view(f"S{len(columns)}")[:, 0])
    return values, blank


def _parse_decimals(columns: Characters) -> tuple[Scalars, Characters, Flags]:
    """Parse numbers without exponents from characters that are indexed by (column, row).

    Return three values for each row: its signed digits as a whole number, how many of them follow
    the decimal point, and whether the row is one plain number of at most 15 digits.
    """
    digits = columns - np.uint8(ord("0"))
    is_digit = digits < 10
    is_blank = columns == BLANK
    is_point = columns == ord(".")
    is_minus = columns == ord("-")
    starts_word = ~is_blank
    starts_word[1:] &= is_blank[:-1]

    def count(flags: Flags) -> Characters:
        """Count the flagged columns of each row."""
        return flags.view(np.uint8).sum(axis=0, dtype=np.uint8)

    is_sign = (is_minus | (columns == ord("+"))) & starts_word
    digit_count = count(is_digit)
    simple = (is_digit | is_blank | is_point | is_sign).all(axis=0)
    simple &= (
        (count(starts_word) == 1) & (count(is_point) <= 1) & (digit_count > 0) & (digit_count <= 15)
    )

    whole = np.zeros(len(simple))
    places = np.zeros(len(whole), np.uint8)
    after_point = np.zeros(len(whole), bool)
    digits *= is_digit
    for digit, numeric, point in zip(digits, is_digit, is_point, strict=True):
        if numeric.any():
            # Rows with a digit in this column are multiplied by 10, and the others by 1.
            whole *= 10.0 if numeric.all() else numeric * np.uint8(9) + np.uint8(1)
            whole += digit
            places += numeric & after_point
        after_point |= point
    return np.negative(whole, out=whole, where=is_minus.any(axis=0)), places, simple


def to_floats(words: NDArray[np.bytes_]) -> Scalars:
    """Convert words to numbers, with NaN for a word that is no number below 1e100 in size."""
    text = words.tobytes().translate(bytes.maketrans(b"Dd_", b"Ee?"))
    try:
        with np.errstate(over="ignore"):
            values = np.frombuffer(text, words.dtype).astype(np.float64)
    except ValueError:
        return np.array([to_float(decode(word)) for word in words.tolist()])
    return np.where(np.abs(values) < 1e100, values, np.nan)
