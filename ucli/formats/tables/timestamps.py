"""Reads dates and times of day as people and programs write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?\s*(?P<half>[ap]m)?"
_OFFSET = r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<offset_h>\d\d):?(?P<offset_min>\d\d)?)?"
_STAMP = re.compile(rf"(?P<date>.{{0,40}}?)[ ,T]*(?:{_CLOCK}\s*{_OFFSET})?(?: UTC)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_NAMED_DATE = re.compile(rf"\d\d?\.?[ /-]?{_MONTH}[ /-]?\d\d(?!:)|{_MONTH} \d\d?,? \d{{4}}", re.IGNORECASE)
_LOCAL_ZONES = "[a-z]{1,2}[sdp]t|[cewm]et|mes?z"  # such as EDT, CEST and BST, which say no more than the date does
# Spellings that are brought to the usual one before a text is read.
_RESPELLINGS = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
        (rf"(:\d\d(?: ?[ap]m)?) ?\(?(?:{_LOCAL_ZONES})\)?(?= |$)", r"\1"),
        (r" \((utc|gmt)\)", " UTC"),
        (r"(?<![\d:])(\d\d?) ?([ap]m)$", r"\1:00 \2"),
        (r"(?<=\d)[ab](?=:\d\d)", ""),  # 2A:00 and 2B:00, when clocks go back
        (r"^0 days,? ", ""),
        (r"^1 days?,? 0?0:00:00$", "24:00"),
    )
]
_INTERVAL = re.compile(r"(?P<start>.*\d:\d\d(?: ?[AaPp][Mm])?)(?P<dash> ?[-–] ?| to )(?P<end>.*\d:\d\d.*)")
_EXCEL_MIDNIGHT = "1900-01-01 00:00:00"  # 24:00 in a cell formatted as a time
_DIGITS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?(?:00)?")
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_SERIALS = 20_000, 80_000  # the years 1954 to 2119
_UNIX_SECONDS = 3e8, 5e9  # the years 1979 to 2128
NO_DATE = datetime(2000, 1, 1)  # the day of a time that has none


def looks_like_timestamp(text: str) -> bool:
    return bool(_NAMED_DATE.match(text) or re.search(r"\d:\d\d|\d[./-]\d\d?[./-]\d|^\d{8}T\d\d", text))


def is_clock(text: str) -> bool:
    """Say whether the text is a time of day and nothing more."""
    return bool(re.fullmatch(_CLOCK, text, re.IGNORECASE))


def begins_with_clock(text: str) -> bool:
    return bool(re.match(_CLOCK, text))


def has_time_of_day(text: str) -> bool:
    return bool(re.search(r"\d:\d\d|\dT\d|-\d\d \d", text))


def date_alone(text: str) -> str:
    """Strip the 00:00 that spreadsheets add to a date."""
    return re.sub(rf"[ ,T]+{_CLOCK}.*", "", text, flags=re.IGNORECASE)


def hour_of_day(text: str) -> float:
    """Return the hours since midnight, which are 0 for a date alone."""
    clock = re.search(_CLOCK, text, re.IGNORECASE)
    return _time_of_day(clock) / timedelta(hours=1) if clock else 0


def month_number(text: str) -> int | None:
    name = text[:3].lower()
    return _MONTHS.index(name) + 1 if name in _MONTHS else None


def respelt(texts: list[str]) -> list[str]:
    if any(map(is_clock, texts)):
        texts = ["24:00" if text == _EXCEL_MIDNIGHT else text for text in texts]
    return [_respelt(text) if re.search(r"[a-zA-SU-Y]", text) else text for text in texts]


def _respelt(text: str) -> str:
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def intervals(texts: list[str]) -> list[tuple[str, str]] | None:
    """Return the start and the end of each text, if all are such as `00:00 - 01:00`."""
    matches = []
    for text in texts:
        if len(text) > 80 or not (match := _INTERVAL.fullmatch(text)):
            return None
        matches.append(match)
    first = matches[0]
    if first["dash"] == "-" and not is_clock(first["start"]):
        # After a date, -01:00 is an offset from UTC, unless each row begins where the one above ends.
        runs_on = len(matches) > 1 and matches[1]["start"].endswith(first["end"]) and matches[1]["end"] != first["end"]
        if not runs_on:
            return None
    return [(match["start"], match["end"]) for match in matches]


def from_digits(texts: list[str]) -> list[str] | None:
    """Rewrite dates such as 20300701, 2030070113 or 203007011300 as timestamps."""
    parts = [_DIGITS.fullmatch(text) for text in texts]
    stamps = ["{}-{}-{} {}:{}".format(*part.groups("00")) for part in parts if part]
    return stamps if len(stamps) == len(texts) else None


def from_serials(numbers: list[float]) -> list[str] | None:
    """Rewrite Excel's days since 1900 as timestamps, to the minute, since they are saved with few decimals."""
    if not _EXCEL_SERIALS[0] < min(numbers) <= max(numbers) < _EXCEL_SERIALS[1]:
        return None
    return [str(_EXCEL_EPOCH + timedelta(minutes=round(days * 1440))) for days in numbers]


def from_unix_times(numbers: list[float]) -> list[str] | None:
    for per_second in (1, 1000):
        if _UNIX_SECONDS[0] < min(numbers) / per_second <= max(numbers) / per_second < _UNIX_SECONDS[1]:
            return [str(datetime.fromtimestamp(number / per_second, UTC)) for number in numbers]
    return None


def moment(text: str, day_first: bool) -> datetime:
    """Parse a timestamp, or raise ValueError if the text is none in this order of day and month."""
    with suppress(ValueError):
        return datetime.fromisoformat(text.replace(" UTC", "Z"))
    match = _STAMP.fullmatch(text)
    if match and (match["date"] or match["hour"]):
        clock = _time_of_day(match)
        if clock < timedelta(hours=25) and max(int(match["minute"] or 0), int(match["second"] or 0)) < 60:
            with suppress(OverflowError):
                return _day(match["date"], day_first).replace(tzinfo=_zone(match)) + clock
    raise ValueError(text)


@lru_cache
def _day(text: str, day_first: bool) -> datetime:
    words = re.sub(rf"-? ?{_MONTH}-?", r" \1 ", re.sub("[./]", "-", text.lower())).replace(",", "").strip()
    order = "%d-%m" if day_first or "." in text else "%m-%d"
    for form in ("%Y-%m-%d", f"{order}-%Y", f"{order}-%y", "%d %b %Y", "%d %b %y", "%b %d %Y"):
        with suppress(ValueError):
            return datetime.strptime(words, form)
    return datetime.fromisoformat(text) if text else NO_DATE


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(match: re.Match[str]) -> timezone | None:
    if not match["sign"]:
        return UTC if match["utc"] else None
    offset = timedelta(hours=int(match["offset_h"]), minutes=int(match["offset_min"] or 0))
    return timezone(offset if match["sign"] == "+" else -offset)
