"""Gravity fields in the formats 1.0 and 2.0 of the ICGEM, with their time-variable terms."""

from dataclasses import dataclass

import numpy as np

from kinorb.errors import InputError
from kinorb.formats.number_fields import to_floats
from kinorb.formats.records import Origin, Rows
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Integers, Labels, Scalars, Times
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, YEAR_NS, from_calendar, iso

HIGHEST_DEGREE = 360  # no orbit feels more, and combined models are incomplete near their end
TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide", "unknown")
_KEYS = ("gfc", "gfct", "trnd", "dot", "acos", "asin")  # `dot` is an older name of `trnd`
_SIGMA_COLUMNS = {"no": 0, "formal": 2, "calibrated": 2, "calibrated_and_formal": 4}
_NEVER_NS = np.iinfo(np.int64).max


@dataclass(frozen=True, kw_only=True)
class Terms(Rows):
    """The terms of a gravity field, with one row for each line of coefficients in its file.

    `time_ns` is the epoch from which a term's time is counted.
    """

    key: Labels  # gfc or gfct: a constant; trnd: a trend per year; acos or asin: periodic
    degree: Integers
    order: Integers
    values: Scalars  # (term, 2): fully normalised C and S
    valid_ns: Times  # (term, 2): the start, and the end, which is excluded
    period_years: Scalars


@dataclass(frozen=True)
class GravityModel:
    """A spherical harmonic model of the Earth's gravity field, which may vary in time."""

    name: str
    gm_m3_s2: float
    radius_m: float
    degree: int
    tide_system: str
    terms: Terms
    origin: Origin

    def coefficients(self, time_ns: int) -> Scalars:
        """Return the fully normalised coefficients at a time, by (C or S, degree, order)."""
        since_ns, until_ns = self.terms.valid_ns.T
        terms = self.terms.take((since_ns <= time_ns) & (time_ns < until_ns))
        if _name_first_missing(terms, self.degree):
            cause = f"the gravity field's time-variable terms do not cover {iso(time_ns)}"
            raise InputError(self.origin.file, cause)
        years = (time_ns - terms.time_ns) / YEAR_NS
        angle_rad = 2 * np.pi * years / terms.period_years
        factor = np.select(
            [terms.key == "trnd", terms.key == "acos", terms.key == "asin"],
            [years, np.cos(angle_rad), np.sin(angle_rad)],
            1.0,
        )
        total = np.zeros((self.degree + 1, self.degree + 1, 2))
        np.add.at(total, (terms.degree, terms.order), factor[:, None] * terms.values)
        if total[0, 0, 0] == 0:  # some files start at degree 2
            total[0, 0, 0] = 1.0
        return total.transpose(2, 0, 1)


def read_icgem(source: Source) -> GravityModel:
    """Read a gravity field from an ICGEM file, fully normalised and cut off at HIGHEST_DEGREE."""
    text = Text(source)
    header = _Header(text)
    if header.word("product_type", "gravity_field") != "gravity_field":
        raise header.error("product_type", "this is not a gravity field")
    gm_m3_s2 = header.number("earth_gravity_constant")
    radius_m = header.number("radius")
    if abs(gm_m3_s2 / 3.986e14 - 1) > 1e-3:
        raise header.error("earth_gravity_constant", "this is not the Earth's GM in m³/s²")
    if abs(radius_m / 6.378e6 - 1) > 0.1:
        raise header.error("radius", "this is not the Earth's radius in m")
    stated = int(header.number("max_degree"))
    degree = min(stated, HIGHEST_DEGREE)

    terms = _read_terms(text, header, stated)
    if missing := _name_first_missing(terms, degree):
        cause = f"the header promises degree {stated}, but {missing} is missing"
        raise text.error(len(text) - 1, f"{CUT_SHORT}: {cause}")
    if header.choice("norm", ("fully_normalized", "unnormalized")) == "unnormalized":
        terms.values[:] *= _normalisation_factors(terms.degree, terms.order)[:, None]
    return GravityModel(
        header.word("modelname", "unnamed", lower=False),
        gm_m3_s2,
        radius_m,
        degree,
        header.choice("tide_system", TIDE_SYSTEMS[::-1]),
        terms,
        Origin(source.name, source.sha256),
    )


class _Header:
    """The keywords of an ICGEM header, with the row of each.

    Keywords may be mixed with free text, so the last line that starts with a keyword counts.
    """

    def __init__(self, text: Text) -> None:
        """Find the header's last row and the row of each keyword."""
        self.text = text
        if (at := text.data.find(b"\nend_of_head")) < 0:
            raise text.error(len(text) - 1, f"{CUT_SHORT}: there is no end_of_head")
        self.end = text.row_at(at + 1)
        begin = text.row_at(text.data.rfind(b"begin_of_head", 0, at) + 1)
        lines = {row: text.line(row).split() for row in range(begin, self.end)}
        self.rows = {words[0]: row for row, words in lines.items() if len(words) > 1}
        if "gravity_constant" in self.rows:
            self.rows.setdefault("earth_gravity_constant", self.rows["gravity_constant"])

    def word(self, key: str, default: str = "", *, lower: bool = True) -> str:
        """Return the word after a keyword, in lower case unless `lower` is false.

        A missing keyword gives `default`, or raises an error if there is no default.
        """
        if key not in self.rows and not default:
            raise self.text.error(self.end, f"{key} is missing from the header")
        word = self.text.line(self.rows[key]).split()[1] if key in self.rows else default
        return word.lower() if lower else word

    def number(self, key: str) -> float:
        """Return the number after a keyword, which must be in the header."""
        word = self.word(key)
        return self.text.number(self.rows[key], word)

    def choice(self, key: str, known: tuple[str, ...]) -> str:
        """Return the word after a keyword, which must be one of `known`; by default their first."""
        if (word := self.word(key, known[0]).replace("-", "_")) not in known:
            raise self.error(key, f"{key} must be one of {', '.join(known)}")
        return word

    def error(self, key: str, cause: str) -> InputError:
        """Return, without raising it, an error that names the cause and quotes a keyword's line."""
        return self.text.line_error(self.rows[key], cause)


def _read_terms(text: Text, header: _Header, stated_degree: int) -> Terms:
    """Read and check the lines of coefficients, and return the terms up to HIGHEST_DEGREE."""
    rows = text.nonblank_rows(header.end + 1)
    if not len(rows):
        raise text.error(len(text) - 1, f"{CUT_SHORT}: there are no coefficients")
    layout = np.dtype([("key", "U5"), ("degree", "i8"), ("order", "i8"), ("values", "S32", 2)])
    table = text.table(rows, layout, "not a line of coefficients", range(5))
    key, degree, order = table["key"], table["degree"], table["order"]
    text.require(rows, np.isin(key, _KEYS), f"the key must be one of {', '.join(_KEYS)}")
    in_range = (order >= 0) & (order <= degree) & (degree <= stated_degree)
    text.require(rows, in_range, f"no such degree and order in a field of degree {stated_degree}")
    values = to_floats(table["values"].ravel()).reshape(-1, 2)
    text.require(rows, np.abs(values).max(axis=1) <= 1.001, "C and S must be numbers from -1 to 1")
    # A last line without its line end is cut if it is shorter than the one before with its key.
    same_key = rows[:-1][key[:-1] == key[-1]]
    is_shorter = len(same_key) > 0 and text.lengths[rows[-1]] < text.lengths[same_key[-1]] - 2
    if is_shorter and not text.has_last_line_end:
        raise text.line_error(rows[-1], CUT_SHORT)

    kept = degree <= HIGHEST_DEGREE
    terms = Terms(
        time_ns=np.zeros(len(rows), np.int64),
        key=np.where(key == "dot", "trnd", key),
        degree=degree,
        order=order,
        values=values,
        valid_ns=np.tile([-_NEVER_NS, _NEVER_NS], (len(rows), 1)),
        period_years=np.ones(len(rows)),
    ).take(kept)
    _fill_time_columns(terms, text, rows[kept], header)
    _require_no_duplicates(terms, text, rows[kept])
    return terms


def _fill_time_columns(terms: Terms, text: Text, rows: Integers, header: _Header) -> None:
    """Read the epochs, intervals and periods of the time-variable terms into `terms`, in place.

    In format 2.0 each term has its own interval. In 1.0, the `gfct` line has the epoch for all
    terms of its degree and order.
    """
    if (terms.key == "gfc").all():
        return
    first = 5 + _SIGMA_COLUMNS[header.choice("errors", tuple(_SIGMA_COLUMNS))]
    has_intervals = header.choice("format", ("icgem1.0", "icgem2.0")) == "icgem2.0"

    def column(chosen: Integers, word_index: int, what: str) -> Scalars:
        """Return the number at a word index in the chosen terms' lines; errors call it `what`."""
        if not len(chosen):
            return np.zeros(0)
        layout = np.dtype([("value", "f8")])
        return text.table(rows[chosen], layout, f"the {what} is missing", [word_index])["value"]

    def dates_ns(chosen: Integers, word_index: int) -> Times:
        """Return the time, written as yyyymmdd.hhmm, at a word index in the chosen terms' lines.

        The minute is not checked, because real files have a minute 60.
        """
        value = column(chosen, word_index, "date")
        text.require(rows[chosen], (value > 1900e4) & (value < 2200e4), "this is not a date")
        date, clock = np.divmod(np.rint(value * 1e4).astype(np.int64), 10_000)
        day_ns = from_calendar(date // 10_000, date // 100 % 100, date % 100)
        return day_ns + clock // 100 * HOUR_NS + clock % 100 * MINUTE_NS

    variable = np.flatnonzero(terms.key != "gfc")
    periodic = np.flatnonzero(np.isin(terms.key, ["acos", "asin"]))
    period_index = first + 2 if has_intervals else first
    terms.period_years[periodic] = column(periodic, period_index, "period")
    text.require(rows, terms.period_years > 0, "the period must be positive")
    if has_intervals:
        terms.time_ns[variable] = terms.valid_ns[variable, 0] = dates_ns(variable, first)
        terms.valid_ns[variable, 1] = dates_ns(variable, first + 1)
        return
    dated = np.flatnonzero(terms.key == "gfct")
    epoch_ns = np.full((HIGHEST_DEGREE + 1,) * 2, _NEVER_NS)
    epoch_ns[terms.degree[dated], terms.order[dated]] = dates_ns(dated, first)
    terms.time_ns[variable] = epoch_ns[terms.degree[variable], terms.order[variable]]
    text.require(rows, terms.time_ns != _NEVER_NS, "no line gfct gives this term's epoch")


def _require_no_duplicates(terms: Terms, text: Text, rows: Integers) -> None:
    """Raise an error if a coefficient has two constant terms that are valid at the same time.

    Terms add up, so such a coefficient would count twice.
    """
    constant = np.flatnonzero(np.isin(terms.key, ["gfc", "gfct"]))
    place = terms.degree * (HIGHEST_DEGREE + 1) + terms.order
    ordered = constant[np.lexsort([terms.valid_ns[constant, 0], place[constant]])]
    before, after = ordered[:-1], ordered[1:]
    apart = (place[before] != place[after]) | (
        terms.valid_ns[before, 1] <= terms.valid_ns[after, 0]
    )
    text.require(rows[after], apart, "this coefficient is given twice")


def _name_first_missing(terms: Terms, degree: int) -> str:
    """Return "degree n, order m" of the first coefficient without a constant term, or else "".

    Degrees 2 to `degree` are checked.
    """
    constant = np.isin(terms.key, ["gfc", "gfct"])
    missing = np.tri(degree + 1, dtype=bool)
    missing[:2] = False
    missing[terms.degree[constant], terms.order[constant]] = False
    return next((f"degree {n}, order {m}" for n, m in np.argwhere(missing)), "")


def _normalisation_factors(degree: Integers, order: Integers) -> Scalars:
    """Return the factors that turn unnormalised coefficients into fully normalised ones.

    This is equation 6.2b of the IERS Conventions 2010, in logarithms as the factorials overflow.
    """
    log_factorial = np.append(0.0, np.cumsum(np.log(np.arange(1, 2 * HIGHEST_DEGREE + 1))))
    log_square = log_factorial[degree + order] - log_factorial[degree - order]
    log_square -= np.log((2 * degree + 1) * np.where(order > 0, 2, 1))
    return np.exp(np.minimum(log_square / 2, 700))
