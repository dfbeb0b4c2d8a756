"""Timestamps in the period column."""

import re
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?\s*(?P<half>[ap]m)?"
_DATE = r"(?P<a>\d{1,4})(?P<mark>[./-])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAMED_MONTH = re.compile(r"^(\d\d?)[ -]([A-Za-z]{3})[a-z]*[ -](\d{4})")
_STAMP = re.compile(rf"(?:{_DATE})?[ ,T]*(?:{_CLOCK})?", re.IGNORECASE)


def looks_like_timestamp(text: str) -> bool:
    return bool(re.search(r"\d:\d\d|\d[./-]\d\d?[./-]\d", text) or _NAMED_MONTH.match(text))


def hours_since_first(text_of_rows: list[str], day_first: bool) -> list[float]:
    """Raises ValueError with the index of the first text that is no timestamp in this order of day and month."""
    moments, is_dated = [], [not re.fullmatch(_CLOCK, text, re.IGNORECASE) for text in text_of_rows]
    if len(set(is_dated)) > 1:
        raise ValueError(is_dated.index(not is_dated[0]))
    for index, text in enumerate(text_of_rows):
        try:
            moment = _moment(text, day_first)
        except (ValueError, OverflowError):
            raise ValueError(index) from None
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    first = min(moments)
    hours = [(moment - first) / timedelta(hours=1) for moment in moments]
    steps = [(later - earlier) % 24 for earlier, later in pairwise(hours)]
    if not any(is_dated) and steps and min(steps) > 0 and max(steps) <= 12:  # clock times that run on past midnight
        return list(accumulate(steps, initial=0.0))
    return hours


def _moment(text: str, day_first: bool) -> datetime:
    text = _NAMED_MONTH.sub(lambda m: f"{m[3]}-{_MONTHS.index(m[2].lower()) + 1}-{m[1]}", text.removesuffix(" UTC"))
    match = _STAMP.fullmatch(text)
    if not match or not text:
        return datetime.fromisoformat(text)
    day = datetime(2000, 1, 1)
    if match["a"]:
        a, b, c = (int(match[part]) for part in "abc")
        if len(match["a"]) == 4:
            day = datetime(a, b, c)
        else:
            day = datetime(c + 2000 * (c < 100), *((b, a) if day_first or match["mark"] == "." else (a, b)))
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    if hour > 24 or max(minute, second) > 59:
        raise ValueError(text)
    return day + timedelta(hours=hour, minutes=minute, seconds=second)
