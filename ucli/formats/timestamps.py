"""Timestamps in the period column."""

import re
from datetime import UTC, datetime, timedelta

_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.0+)?)?\s*(?P<half>[ap]m)?"
_DATE = r"(?P<a>\d{1,4})(?P<mark>[./-])(?P<b>\d\d?)(?P=mark)(?P<c>\d{1,4})"
_STAMP = re.compile(rf"(?:{_DATE})?[ ,T]*(?:{_CLOCK})?", re.IGNORECASE)


def looks_like_timestamp(text: str) -> bool:
    return bool(re.search(r"\d:\d\d|\d[./-]\d\d?[./-]\d", text))


def hours_since_first(text_of_rows: list[str], day_first: bool) -> list[float]:
    """Raises ValueError with the index of the first text that is no timestamp in this order of day and month."""
    moments = []
    for index, text in enumerate(text_of_rows):
        try:
            moment = _moment(text, day_first)
        except (ValueError, OverflowError):
            raise ValueError(index) from None
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    first = min(moments)
    return [(moment - first) / timedelta(hours=1) for moment in moments]


def _moment(text: str, day_first: bool) -> datetime:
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
