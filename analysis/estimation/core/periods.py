"""From any way of writing time to a count of periods.

Every value becomes a date, a year with a period in it, or a plain number. Each of those has several readings, such as
"monthly" and "weekly" for 201203. The user may name one, as in `--time "weekly(code)"`. Otherwise the likeliest is
taken, with a warning if the data leave it open.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.estimation.core.table import Floats, Indices, folded
from evoind_errors import InputError, listing

_PER_YEAR = {"halfyearly": 2, "quarterly": 4, "monthly": 12, "weekly": 52, "isoweekly": 52, "daily": 365}
_ORDERS = {"dmy": ["day", "month", "year"], "mdy": ["month", "day", "year"]}
READINGS = (*_PER_YEAR, "weekdays", *_ORDERS, "consecutive", "number")

# English, Portuguese, Spanish and French, without accents.
_MONTHS = "jan|ene fe[bv] mar a[pbv]r ma[iy] jun|juin jul|juil aug|ago|aou se[pt] o[cu]t nov d[ei][cz]".split()  # noqa: SIM905
_WORDS = {
    "halfyearly": r"h|half|s|sem|semest\w+",
    "quarterly": r"q|qtr|quarter|t|tri|trim\w*",
    "monthly": r"m|month|mes|mois",
    "weekly": r"w|wk|kw|week|s|se|sem|semana|semaine",
    "isoweekly": r"w|wk|kw|week|s|se|sem|semana|semaine",
    "daily": r"d|day",
}
_STANDARDS = {"ISO month": r"\d{4}-(0\d|1[0-2])", "ISO week": r"\d{4}-W\d\d", "Stata week": r"\d{4}w\d\d?"}
_ROMAN = {"i": "q1", "ii": "q2", "iii": "q3", "iv": "q4"}
_YEAR_FIRST = ["year", "month", "day"]
_DATE_CODES = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY = 86_400


class Periods(NamedTuple):
    """`ticks` are whole numbers in some unit of time, or NaN."""

    ticks: Floats
    note: str = ""
    warning: str = ""


def split_time(text: str) -> tuple[str, str | None]:
    """The column and the reading in a --time such as "weekly(code)"."""
    if match := re.fullmatch(rf"\s*({'|'.join(READINGS)})\((.+)\)\s*", text):
        return match[2].strip(" `"), match[1]
    return text, None


def read_periods(column: Any, name: str, reading: str | None = None) -> Periods:
    if type(column) is np.ndarray and column.dtype.kind in "fi" and reading is None and _is_short_count(column):
        return Periods(column.astype(float))  # a Monte Carlo's case
    codes, levels = pd.factorize(pd.Series(column))  # each period is read once
    if not len(levels):
        return Periods(np.full(len(codes), np.nan))
    periods = _Reader(name, reading, str(levels[0])[:40]).levels(pd.Series(levels.tolist()))
    return periods._replace(ticks=np.append(periods.ticks, np.nan)[codes])


def to_steps(ticks: Floats) -> Indices:
    """Periods since the first, or −1. A period is the longest interval that divides all those in the data."""
    known = np.isfinite(ticks)
    steps = np.full(len(ticks), -1, np.intp)
    if known.any():
        since = (ticks[known] - ticks[known].min()).astype(np.intp)
        steps[known] = since // max(np.gcd.reduce(since), 1)
    return steps


def look_like_time(labels: list[str]) -> bool:
    """Whether text is dates or periods, and not names."""
    if len(labels) < 3 or not re.search(r"(?<!\d)(19|20)\d\d(?!\d)", labels[0]):
        return False
    if all(re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{4}", label) for label in labels):
        return True
    try:
        read_periods(pd.Series(labels), "")
    except InputError:
        return False
    return True


def _is_short_count(numbers: Any) -> bool:
    """Whole numbers that start too low to hold a year."""
    return bool(len(numbers) and numbers.min() < 100 and abs(numbers).max() < 1e14 and (numbers % 1 == 0).all())


class _Reader:
    """Its methods take the distinct values of one column."""

    def __init__(self, name: str, reading: str | None, example: str) -> None:
        self.name, self.reading, self.example = name, reading, example

    def levels(self, levels: "pd.Series") -> Periods:
        if isinstance(levels.dtype, pd.PeriodDtype):
            levels = levels.dt.to_timestamp()
        if levels.dtype.kind == "M":
            return self.dates(levels)
        if levels.dtype.kind in "fiub":
            return self.numbers(levels.to_numpy(float))
        texts = levels.astype(str).str.strip()
        numbers = pd.to_numeric(texts, errors="coerce")
        # As numbers, the months 2012.1 and 2012.10 would be one.
        if numbers.notna().all() and (numbers.is_unique or not texts.str.fullmatch(r"\d{4}\.\d+").all()):
            return self.numbers(numbers.to_numpy(float))
        return self.texts(texts)

    def texts(self, texts: "pd.Series") -> Periods:
        if texts.str.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:[\d.]+)?").any():
            return self.dates(pd.to_datetime(texts, format="ISO8601", errors="coerce"))
        if texts.str.fullmatch(r"\d{4}-W\d\d-\d").all():
            return self.dates(pd.to_datetime(texts, format="%G-W%V-%u", errors="coerce"))
        words, fields = zip(*(_tokens(text, self.reading in (*_PER_YEAR, *_ORDERS)) for text in texts), strict=True)
        layouts = {(word, *(len(field) >= 4 for field in row)) for word, row in zip(words, fields, strict=True)}
        if len(layouts) > 1:
            raise self.refusal("Its values are not all written alike.")
        word, is_year = words[0], [len(field) >= 4 for field in fields[0]]
        cells = np.array(fields, float)
        if is_year == [True, False, False] and word in ("", "m"):
            return self.dates(_dates(cells, _YEAR_FIRST))
        if is_year == [False, False, True] and word in ("", "m"):
            return self.year_last_dates(cells, ["mdy"] if word else list(_ORDERS))
        if is_year[:1] == [True] and len(is_year) == 2 and not word and not ((cells @ [1, -1] + 1) % 100).any():
            return self.choose({"number": cells[:, 0]}, "number")  # crop or fiscal years, as 2012/13
        if is_year not in ([True, False], [False, True]):
            raise self.refusal()
        years, parts = cells.T if is_year[0] else cells.T[::-1]
        digits = max(len(row[is_year.index(False)]) for row in fields)
        spelling = next((key for key, pattern in _STANDARDS.items() if texts.str.fullmatch(pattern).all()), "")
        return self.codes(years, parts, digits, "m" if spelling == "ISO month" else word, spelling)

    def numbers(self, numbers: Floats) -> Periods:
        if not (abs(numbers) <= 1e14).all():
            raise self.refusal()
        if abs(numbers - numbers.round()).max() > 1e-6:
            return self.decimals(numbers)
        numbers = numbers.round()
        if self.reading == "number" or (self.reading is None and not _has_gaps(numbers)):
            return Periods(numbers)
        widths = np.char.str_len(numbers.astype(np.int64).astype(str))
        shift, digits = 10.0 ** (widths - 4), int(widths.max())
        years, parts = np.divmod(numbers, shift)
        if widths.min() > 4 and _are_years(years):
            if digits in _DATE_CODES:
                texts = pd.Series(numbers.astype(np.int64).astype(str))
                if (dates := pd.to_datetime(texts, format=_DATE_CODES[digits], errors="coerce")).notna().all():
                    return self.dates(dates)
            # Five digits may well count days, as Stata's dates do.
            elif (digits > 5 or parts.max() <= 4 or self.reading) and _frequencies(years, parts, digits - 4):
                return self.codes(years, parts, digits - 4)
        parts, years = np.divmod(numbers, 10_000)
        if _are_years(years) and parts.min() > 0 and np.ptp(parts):
            if digits > 6:
                return self.year_last_dates(np.column_stack([*np.divmod(parts, 100), years]), list(_ORDERS))
            return self.codes(years, parts, digits - 4)
        years, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
        if digits in (5, 6) and numbers.min() > 0 and np.ptp(numbers // 100):
            dates = _dates(np.column_stack([years + np.where(years < 40, 2000, 1900), month, day]), _YEAR_FIRST)
            if dates.notna().all() and len(dates) >= 10:  # so many counts would not all pass for dates
                periods = self.dates(dates)
                return periods._replace(note=f"{self.name} is read as dates, written YYMMDD. {periods.note}".strip())
        return self.choose({"number": numbers}, "number", ambiguity=_jump(numbers))

    def decimals(self, numbers: Floats) -> Periods:
        """Fractions of a year, as 2012.25, or a year and a period on either side of the point, as 2012.03."""
        years, fractions = np.divmod(numbers, 1)
        if years.max() <= 53 and _are_whole(1e4 * fractions, 0.02) and _are_years(late := (1e4 * fractions).round()):
            return self.codes(late, years, 2)
        if _are_whole(12 * numbers, 12 * 0.0051) and self.reading not in ("weekly", "isoweekly"):  # even at 2 decimals
            return self.choose(dict.fromkeys(("monthly", "quarterly", "halfyearly"), (12 * numbers).round()), "monthly")
        digits = next((digits for digits in (1, 2) if _are_whole(fractions * 10**digits, 0.02)), 0)
        if digits and _are_years(years) and _frequencies(years, parts := (fractions * 10**digits).round(), digits):
            return self.codes(years, parts, digits)
        for reading, count in (("monthly", 24), ("weekly", 52)):  # 24 for the middle of a month or a quarter
            if _are_whole(count * numbers, count * 0.00051):
                return self.choose({reading: (count * numbers).round()}, reading)
        if self.reading == "consecutive":
            return Periods(_ranks(numbers))
        raise self.refusal(f'If each value is the period after the last, write --time "consecutive({self.name})".')

    def codes(self, years: Floats, parts: Floats, digits: int, word: str = "", spelling: str = "") -> Periods:
        """A year and a period in it, which is written with so many digits and maybe with a word such as Q."""
        if self.reading == "consecutive":
            return Periods(_ranks(1000 * years + parts))
        readings = _frequencies(years, parts, max(digits, 2) if word else digits)
        if word:
            readings = {reading: ticks for reading, ticks in readings.items() if re.fullmatch(_WORDS[reading], word)}
        if not readings or not _are_years(years, 1000):
            raise self.refusal(f'If each value is the period after the last, write --time "consecutive({self.name})".')
        by_width = {1: "quarterly", 2: "monthly", 3: "daily"}[digits]
        usual = by_width if by_width in readings else next(iter(readings))
        filled = (reading for reading in readings if set(parts) == set(range(1, _PER_YEAR[reading] + 1)))
        best = next(filled, usual)
        if best in ("weekly", "isoweekly"):
            best = "isoweekly" if "isoweekly" in readings and (spelling == "ISO week" or 53 in parts) else "weekly"
        ambiguity = ""
        if np.ptp(years) and np.ptp(parts):
            short = parts.max() + (parts.min() == 0) < _PER_YEAR[best] and _has_gaps(readings[best])
            iso = readings.get("isoweekly", readings[best])
            if not word and (short or _PER_YEAR[best] != _PER_YEAR[usual]):
                ambiguity = f"No year has a period after number {parts.max():.0f}, so their length is not certain."
            elif "weekly" in best and spelling != "Stata week" and not _same(readings["weekly"], iso):
                ambiguity = "A year with 53 weeks in the ISO calendar has no week 53 here."
        return self.choose(readings, best, ambiguity, note=bool(np.ptp(years)) and not word)

    def year_last_dates(self, cells: Floats, orders: list[str]) -> Periods:
        named = self.reading in orders
        inner = _Reader(self.name, None, self.example) if named else self
        dates = [_dates(cells, _ORDERS[order]) for order in ([str(self.reading)] if named else orders)]
        readings = [inner.dates(each) for each in dates if each.notna().all()]
        if not readings:
            raise self.refusal("Some of its dates are impossible.")
        if not _same(readings[0].ticks, readings[-1].ticks):
            raise self.refusal(f'The day or the month may be first: write --time "dmy({self.name})" or "mdy(...)".')
        return readings[0]

    def dates(self, dates: "pd.Series") -> Periods:
        if dates.isna().any():
            raise self.refusal("Some of its dates are impossible.")
        if (local := dates.dt.tz_localize(None)).dt.time.nunique() == 1:
            dates = local  # a day is a day, also when the clocks change
        seconds = (dates - dates.min()).dt.total_seconds().round().to_numpy(float)
        days = local.to_numpy().astype("datetime64[D]")
        count, weekdays = days.astype(float), np.bincount(local.dt.day_of_week, minlength=7)
        year, months = local.dt.year.to_numpy(float), days.astype("datetime64[M]").astype(float)
        week, into_week = np.divmod(local.dt.day_of_year.to_numpy(float) - 1, 7)
        readings = {
            "daily": count,
            "weekdays": np.busday_count(days.min(), days, weekmask=weekdays > 0).astype(float),
            # Stata starts its weeks afresh on 1 January. Others are moved to the usual weekday, as after a holiday.
            "weekly": (count + 6 - weekdays.argmax()) // 7 if into_week.any() else _weeks(year, week + 1),
            **{reading: months // (12 // _PER_YEAR[reading]) for reading in ("monthly", "quarterly", "halfyearly")},
        }
        # A reading must keep the dates apart.
        readings = {key: ticks for key, ticks in readings.items() if len(set(ticks)) == len(set(seconds))}
        whole_weeks = not (seconds % (7 * _DAY)).any() or not into_week.any()
        on_one_day = local.dt.day.nunique() == 1 or local.dt.is_month_end.all()
        gaps = np.diff(np.unique(seconds))
        if not _has_gaps(seconds):
            best = "number"
        elif "monthly" in readings and (on_one_day or not whole_weeks):
            best = "monthly"
        elif "weekly" in readings and (whole_weeks or np.median(gaps) == 7 * _DAY):
            best = "weekly"
        else:
            best = "daily" if "daily" in readings else "number"
        readings["number"], ambiguity = seconds, ""
        if best == "daily" and gaps.min() == _DAY and not _same(count, readings["weekdays"]):
            ambiguity = "Some days of the week never occur, and count as gaps that no lag crosses."
        elif len(gaps) and np.median(np.diff(np.unique(to_steps(readings[best])))) > 1:
            ambiguity = "Its dates are unevenly spaced, so most have no previous period."
        offered = ("daily", "weekdays", "number") if best == "daily" else ()
        return self.choose(readings, best, ambiguity, offered=offered)

    def choose(
        self,
        readings: dict[str, Floats],
        best: str,
        ambiguity: str = "",
        note: bool = False,
        offered: tuple[str, ...] = (),
    ) -> Periods:
        """The reading that the user named, or else the best, with any doubt about it."""
        readings = readings | {"consecutive": _ranks(readings[best])}
        if self.reading is not None:
            if self.reading not in readings:
                raise self.refusal(f"It cannot be read as {self.reading}, but can as {listing(readings)}.")
            return Periods(readings[self.reading])
        message = f"{self.name} is read as {'a plain count' if best == 'number' else best}."
        if not ambiguity:
            return Periods(readings[best], message if note else "")
        others = [key for key in (*(offered or readings), "consecutive") if not _same(readings[key], readings[best])]
        spellings = " or ".join(f'"{key}({self.name})"' for key in dict.fromkeys([best, *others]))
        return Periods(readings[best], warning=f"{message} {ambiguity} Say which is meant: --time {spellings}.")

    def refusal(self, why: str = "") -> InputError:
        why = why or (
            "It must hold whole numbers, dates, or a year with a period, such as 2020Q1, 2020-W05 or jan/2020. For a "
            f'year of two digits at the end, name the reading, as in --time "monthly({self.name})" or "dmy(...)".'
        )
        return InputError(f"{self.name}, with values such as {self.example}, cannot serve as --time. {why}")


def _tokens(text: str, short_year: bool) -> tuple[str, list[str]]:
    """The words and the numbers of a label. A month's name becomes the word m, and the first number after any year."""
    text = re.sub(r"(?<=\d)\.?(st|nd|rd|th|er|o|e)\b|\b(de|of)\b", " ", folded(text.replace("º", "o ")))
    text = re.sub(r"\b(i{1,3}|iv)\b", lambda match: _ROMAN[match[0]], text)
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"[0-9]+", text)
    if short_year and len(numbers[-1] if numbers else "") == 2 == max(map(len, numbers)):
        numbers[-1] = ("19" if numbers[-1] >= "40" else "20") + numbers[-1]
    month = next((at for at, start in enumerate(_MONTHS, 1) if len(words) == 1 and re.match(start, words[0])), None)
    if month is not None:
        numbers.insert(1 if len(numbers) > 0 and len(numbers[0]) == 4 else 0, f"{month:02}")
        return "m", numbers
    return " ".join(words), numbers


def _dates(cells: Floats, order: list[str]) -> "pd.Series":
    year, month, day = (cells[:, order.index(part)] for part in ("year", "month", "day"))
    texts = pd.Series([f"{y:.0f}-{m:.0f}-{d:.0f}" for y, m, d in zip(year, month, day, strict=True)])
    return pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")


def _frequencies(years: Floats, parts: Floats, digits: int) -> dict[str, Floats]:
    """The ticks under each frequency that has room for these periods of the year, the coarsest first."""
    readings = {}
    for reading in ("halfyearly", "quarterly", "monthly"):
        if digits < 3 and 1 <= parts.min() <= parts.max() <= _PER_YEAR[reading]:
            readings[reading] = _PER_YEAR[reading] * years + parts
    new_year = (years - 1970).astype(np.int64).astype("datetime64[Y]").astype("datetime64[D]").astype(float)
    if digits == 2 and parts.max() <= 53:
        readings["weekly"] = _weeks(years, parts)
        iso = (new_year + 6) // 7 + parts  # week 1 holds 4 January
        thursdays = (7 * (iso - 1)).astype(np.int64).astype("datetime64[D]")
        if (thursdays.astype("datetime64[Y]").astype(int) + 1970 == years).all():
            readings["isoweekly"] = iso
    if digits == 3 and 1 <= parts.min() <= parts.max() <= 366:
        readings["daily"] = new_year + parts
    return readings if np.ptp(parts) else dict.fromkeys(readings, years)


def _weeks(years: Floats, weeks: Floats) -> Floats:
    """Years have 52 weeks, unless the data show a week 53, or a week 0 as strftime writes it."""
    year = (years - years.min()).astype(np.intp)
    first, last = np.ones(year.max() + 1), np.full(year.max() + 1, 52.0 if weeks.min() else 51.0)
    np.minimum.at(first, year, weeks)
    np.maximum.at(last, year, weeks)
    return np.cumsum(last - first + 1)[year] - last[year] + weeks


def _jump(numbers: Floats) -> str:
    """Codes without a full year, as 1952 and 2001 for two weeks, show themselves by starting again from 1."""
    levels = np.unique(numbers)
    for shift, most in ((100, 53), (10, 6)):
        years, parts = np.divmod(levels, shift)
        ends = np.flatnonzero(np.diff(years))
        restarts = len(ends) and parts.min() == 1 and 1 < parts.max() <= most and (parts[ends + 1] == 1).all()
        if restarts and (parts[ends] >= max(parts.max() - 1, 2)).all() and (shift == 100 or not _are_years(levels)):
            last, first = levels[ends[0] : ends[0] + 2]
            return f"It jumps from {last:.0f} to {first:.0f}, as a code for a year's periods does."
    if to_steps(levels).max() > max(10 * len(levels), 1000):
        return "Most numbers between its first and its last never occur, as in a code for dates."
    return ""


def _are_years(numbers: Floats, first: int = 1800) -> bool:
    return bool(first <= numbers.min() and numbers.max() < 2200)


def _are_whole(numbers: Floats, tolerance: float) -> bool:
    return bool(abs(numbers - numbers.round()).max() <= tolerance)


def _ranks(ticks: Floats) -> Floats:
    return np.unique(ticks, return_inverse=True)[1].astype(float)


def _same(ticks: Floats, others: Floats) -> bool:
    return np.array_equal(to_steps(ticks), to_steps(others))


def _has_gaps(ticks: Floats) -> bool:
    return not _same(ticks, _ranks(ticks))
