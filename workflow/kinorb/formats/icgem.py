"""Gravity fields in the formats 1.0 and 2.0 of the ICGEM, with their time-variable terms."""

import re
from dataclasses import dataclass

import numpy as np

from kinorb.errors import InputError, warn
from kinorb.formats.number_fields import to_float, to_floats
from kinorb.formats.records import Origin, Rows
from kinorb.formats.source import Source
from kinorb.formats.text import CUT_SHORT, Text
from kinorb.geodesy.arrays import Flags, Integers, Labels, Scalars, Times
from kinorb.geodesy.constants import EARTH_GM_M3_S2, EARTH_RADIUS_M
from kinorb.geodesy.time import HOUR_NS, MINUTE_NS, YEAR_NS, from_calendar, iso

HIGHEST_DEGREE = 360  # no orbit feels more, and combined models are incomplete near their end
_TIDE_SYSTEMS = {"free": "tide_free", "zero": "zero_tide", "mean": "mean_tide"}
_KEYS = ("gfc", "gfct", "trnd", "dot", "acos", "asin")  # `dot` is an older name of `trnd`
_NEVER_NS = np.iinfo(np.int64).max
_DATES = (1900e4, 2200e4)  # the range of yyyymmdd
_NO_EPOCH = "no line gfct gives this term's epoch"
_LIKE_COEFFICIENTS = re.compile(rb"\s*[A-Za-z]\w*(\s+\d+){2}(\s+[-+]?[\d.]\S*){2}")

# C and S by degree and order, from EGM2008, and how far from them a model of the Earth may lie.
_EARTH_TERMS = {(2, 0): (-484.165e-6, 0.0), (2, 2): (2.439e-6, -1.400e-6)}
_EARTH_TOLERANCE = 2e-7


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
        """Return the fully normalised coefficients at a time, by (C or S, degree, order).

        Trends and periodic terms are included. A time that they do not cover raises InputError.
        """
        since_ns, until_ns = self.terms.valid_ns.T
        terms = self.terms.take((since_ns <= time_ns) & (time_ns < until_ns))
        if (_flag_given(terms, self.degree) != _flag_given(self.terms, self.degree))[2:].any():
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
    """Read a gravity field from an ICGEM file, fully normalised and cut off at HIGHEST_DEGREE.

    Coefficients that are left out are zero. A file that is cut short, or that holds anything but
    the Earth's whole field, raises InputError.
    """
    text = Text(source)
    header = _Header(text)
    if header.values("product_type") and not header.search("product_type", "gravity.?field"):
        raise header.error("product_type", "this is not a gravity field")
    gm_m3_s2 = header.number("earth_gravity_constant")
    radius_m = header.number("radius")
    if abs(gm_m3_s2 / EARTH_GM_M3_S2 - 1) > 1e-3:
        cause = "this is not the Earth's GM in m³/s², so the field may be another body's"
        raise header.error("earth_gravity_constant", cause)
    if abs(radius_m / EARTH_RADIUS_M - 1) > 0.1:
        raise header.error("radius", "this is not the Earth's radius in m")
    stated = int(header.number("max_degree"))

    terms = _read_terms(text, header, stated)
    _require_last_coefficients(terms, text, stated)
    if header.search("norm", r"^\W*(un|non|not|de).?normali"):
        terms.values[:] *= _normalisation_factors(terms.degree, terms.order)[:, None]
    model = GravityModel(
        ["unnamed", *header.values("modelname").values()][-1].split()[0],
        gm_m3_s2,
        radius_m,
        min(stated, HIGHEST_DEGREE),
        _TIDE_SYSTEMS.get(header.search("tide_system", "|".join(_TIDE_SYSTEMS)), "unknown"),
        terms,
        Origin(source.name, source.sha256),
    )
    _require_whole_earth(model)
    return model


class _Header:
    """The keywords of an ICGEM header, in either case, with the text after each.

    Keywords may be mixed with free text, whose lines can start with the same words. So of a
    keyword's lines, the last that has a value of the right kind counts.
    """

    def __init__(self, text: Text) -> None:
        """Find the header's last row and the lines of each keyword."""
        self.text = text
        if not (end := re.search(rb"(?im)^[ \t]*end_of_head", text.data)):
            raise text.error(len(text) - 1, f"{CUT_SHORT}: there is no end_of_head")
        self.end = text.row_at(end.start())
        begin = text.row_at(text.data[: end.start()].lower().rfind(b"begin_of_head") + 1)
        self._values: dict[str, dict[int, str]] = {}
        for row in range(begin, self.end):
            if line := re.match(r"\s*(\w+)[\s:=]+([^\s:=].*)", text.line(row)):
                key = re.sub(r".*gravity_constant", "earth_gravity_constant", line[1].lower())
                self._values.setdefault(key, {})[row] = line[2]

    def values(self, key: str) -> dict[int, str]:
        """Return the text after a keyword, by row, for each line that starts with it."""
        return self._values.get(key, {})

    def search(self, key: str, pattern: str) -> str:
        """Return what a pattern finds in a keyword's value, in lower case, or else ""."""
        matches = (re.search(pattern, one.lower()) for one in reversed(self.values(key).values()))
        return next((match[0] for match in matches if match), "")

    def number(self, key: str) -> float:
        """Return the number after a keyword, which must be in the header."""
        if not self.values(key):
            raise self.text.error(self.end, f"{key} is missing from the header")
        for value in reversed(self.values(key).values()):
            if np.isfinite(number := to_float(value.split()[0])):
                return number
        raise self.error(key, f"{key} must be a number")

    def error(self, key: str, cause: str) -> InputError:
        """Return, without raising it, an error that names the cause and quotes a keyword's line."""
        return self.text.line_error(max(self.values(key)), cause)


def _find_coefficient_rows(text: Text, header: _Header) -> Integers:
    """Return the rows after the header that start with a known key.

    The format takes all others for comments. Those that look like coefficients draw a warning.
    """
    rows = text.nonblank_rows(header.end + 1)
    known = text.strings(rows, 0, 4) == b"gfc "
    known[~known] = [text.line(row).lower().split()[0] in _KEYS for row in rows[~known].tolist()]
    if not known.any():
        raise text.error(len(text) - 1, f"{CUT_SHORT}: there are no coefficients")
    if odd := [row for row in rows[~known].tolist() if _LIKE_COEFFICIENTS.match(text.raw(row))]:
        cause = f"lines whose key is none of {', '.join(_KEYS)} are skipped ({len(odd)} in all)"
        warn(str(text.line_error(odd[0], cause)))
    return rows[known]


def _read_terms(text: Text, header: _Header, stated_degree: int) -> Terms:
    """Read and check the lines of coefficients, and return the terms up to HIGHEST_DEGREE."""
    rows = _find_coefficient_rows(text, header)
    layout = np.dtype([("key", "U5"), ("degree", "i8"), ("order", "i8"), ("values", "S32", 2)])
    table = text.table(rows, layout, "not a line of coefficients", range(5))
    key, degree, order = table["key"], table["degree"], table["order"]
    key[key != "gfc"] = np.strings.lower(key[key != "gfc"])
    in_range = (order >= 0) & (order <= degree) & (degree <= stated_degree)
    text.require(rows, in_range, f"no such degree and order in a field of degree {stated_degree}")
    values = to_floats(table["values"].ravel()).reshape(-1, 2)
    text.require(rows, np.abs(values).max(axis=1) <= 1.001, "C and S must be numbers from -1 to 1")
    # A last line without its line end is cut if it is shorter than the one before with its key.
    same_key = rows[:-1][key[:-1] == key[-1]]
    is_shorter = len(same_key) > 0 and text.lengths[rows[-1]] < text.lengths[same_key[-1]] - 2
    if is_shorter and rows[-1] == len(text) - 1 and not text.has_last_line_end:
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
    _fill_time_columns(terms, text, rows[kept])
    return _drop_repeated_terms(terms, text, rows[kept])


def _fill_time_columns(terms: Terms, text: Text, rows: Integers) -> None:
    """Read the epochs, intervals and periods of the time-variable terms into `terms`, in place.

    In format 2.0 each term has its own interval. In 1.0, the `gfct` line has the epoch for all
    terms of its degree and order. Headers do not always tell the format, or how many columns of
    sigmas come before the dates, so the first `gfct` line shows both.
    """
    if (terms.key == "gfc").all():
        return
    dated = np.flatnonzero(terms.key == "gfct")
    if not len(dated):
        text.require(rows, terms.key == "gfc", _NO_EPOCH)
    numbers = map(to_float, text.line(rows[dated[0]]).split())
    date_columns = [at for at, number in enumerate(numbers) if _DATES[0] < number < _DATES[1]]
    if not date_columns:
        raise text.line_error(rows[dated[0]], "the date is missing")
    first = date_columns[0]
    has_intervals = first + 1 in date_columns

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
        text.require(rows[chosen], (value > _DATES[0]) & (value < _DATES[1]), "this is not a date")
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
    epoch_ns = np.full((HIGHEST_DEGREE + 1,) * 2, _NEVER_NS)
    epoch_ns[terms.degree[dated], terms.order[dated]] = dates_ns(dated, first)
    terms.time_ns[variable] = epoch_ns[terms.degree[variable], terms.order[variable]]
    text.require(rows, terms.time_ns != _NEVER_NS, _NO_EPOCH)


def _drop_repeated_terms(terms: Terms, text: Text, rows: Integers) -> Terms:
    """Return the terms without mere repetitions of a `gfc` line, which some published files have.

    Terms add up, so any other two constant terms of one coefficient and time raise an error. `rows`
    has each term's row in `text`, which that error quotes.
    """
    constant = np.flatnonzero(np.isin(terms.key, ["gfc", "gfct"]))
    place = terms.degree * (HIGHEST_DEGREE + 1) + terms.order
    ordered = constant[np.lexsort([terms.valid_ns[constant, 0], place[constant]])]
    before, after = ordered[:-1], ordered[1:]
    apart = (place[before] != place[after]) | (
        terms.valid_ns[before, 1] <= terms.valid_ns[after, 0]
    )
    repeated = ~apart & (terms.values[before] == terms.values[after]).all(axis=1)
    repeated &= (terms.key[before] == "gfc") & (terms.key[after] == "gfc")
    text.require(rows[after], apart | repeated, "this coefficient is given twice")
    return terms.take(np.delete(np.arange(len(terms)), after[repeated]))


def _flag_given(terms: Terms, degree: int) -> Flags:
    """Flag, by degree and order, the coefficients that have a constant term."""
    constant = np.isin(terms.key, ["gfc", "gfct"])
    given = np.zeros((degree + 1, degree + 1), dtype=bool)
    given[terms.degree[constant], terms.order[constant]] = True
    return given


def _require_last_coefficients(terms: Terms, text: Text, stated_degree: int) -> None:
    """Raise an error if the file ends before its last coefficient.

    That is the sectoral one of the highest degree, whether the lines run by degree or by order. It
    may be left out if they run by degree, reach the highest, and leave out the one before it too.
    """
    degree = min(stated_degree, HIGHEST_DEGREE)
    given = _flag_given(terms, degree)
    runs_by_degree = (np.diff(terms.degree[terms.key == "gfc"]) >= 0).all()
    has_fewer_orders = degree > 2 and not given[-2, -2]
    if not (given[-1, -1] or (runs_by_degree and has_fewer_orders and given[-1].any())):
        cause = (
            f"the header promises degree {stated_degree}, but degree {degree}, order {degree} is "
            "missing"
        )
        raise text.error(len(text) - 1, f"{CUT_SHORT}: {cause}")


def _require_whole_earth(model: GravityModel) -> None:
    """Raise InputError unless the model has the Earth's mass, flattening and elliptic equator.

    De-aliasing products, differences of fields, topographic potentials and normal fields come in
    the same format, with the same GM and radius.
    """
    terms = model.terms.take(np.isin(model.terms.key, ["gfc", "gfct"]))

    def at_earth_scale(degree: int, order: int) -> Scalars:
        """Return a coefficient's first C and S for the Earth's GM and radius, or zeros."""
        values = terms.values[(terms.degree == degree) & (terms.order == order)][:1].sum(axis=0)
        scale = model.gm_m3_s2 / EARTH_GM_M3_S2 * (model.radius_m / EARTH_RADIUS_M) ** degree
        return values * scale

    differences = [
        f"{letter}{degree}{order} is {value:.4g} and not {earth:.4g}"
        for (degree, order), earth_values in _EARTH_TERMS.items()
        for letter, value, earth in zip(
            "CS", at_earth_scale(degree, order), earth_values, strict=True
        )
        if abs(value - earth) > _EARTH_TOLERANCE
    ]
    if (mass := at_earth_scale(0, 0)[0]) and abs(mass - 1) > 1e-5:
        differences.append(f"C00 is {mass:.6g} and not 1")
    if differences:
        raise InputError(
            model.origin.file,
            f"this is not the Earth's whole gravity field: its {differences[0]}. It may hold "
            "anomalies, de-aliasing terms, the topography's potential or a normal field, or its "
            "`norm` may be wrong. Give a model of the whole field, such as GGM05S",
        )


def _normalisation_factors(degree: Integers, order: Integers) -> Scalars:
    """Return the factors that turn unnormalised coefficients into fully normalised ones.

    This is equation 6.2b of the IERS Conventions 2010, in logarithms as the factorials overflow.
    """
    log_factorial = np.append(0.0, np.cumsum(np.log(np.arange(1, 2 * HIGHEST_DEGREE + 1))))
    log_square = log_factorial[degree + order] - log_factorial[degree - order]
    log_square -= np.log((2 * degree + 1) * np.where(order > 0, 2, 1))
    return np.exp(np.minimum(log_square / 2, 700))
