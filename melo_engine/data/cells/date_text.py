"""One date as people write it, taken apart."""

import datetime
import re
import unicodedata
from typing import NamedTuple

from melo_engine.data.cells.column import DateOrder

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari janner",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]* *")
_TIME = re.compile(
    r"(?:t|,? +|(?<=[0-9]{4}):)(?P<hour>[0-9]{1,2}):(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-6][0-9](?:[.,][0-9]+)?))? *(?:(?P<half>[ap])\.?m\.?)? *"
    r"(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?$"
)
_FILLER = re.compile(r"(?<=[0-9])(st|nd|rd|th)\b|\b(de|of)\b|[年月日]")
_TOKEN = re.compile(r"[0-9]+|[a-z]+|[^-/.,:' ]")
_MONTHS_IN_PERIOD = {"m": 1, "q": 3, "h": 6}


class Day(NamedTuple):
    year: str
    """As written, since two digits leave the century open."""
    month: int
    day: int


class WrittenDate(NamedTuple):
    readings: dict[DateOrder | None, Day]
    """By the order assumed; under None alone if the spelling leaves no choice."""
    seconds: float
    """The time of day, in UTC if a zone is given."""


def written_date(text: str) -> WrittenDate | None:
    if len(text) > 60:
        return None
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    text = _WEEKDAY.sub("", text.lower())
    seconds = 0.0
    if time := _TIME.search(text):
        if int(time["hour"]) > (12 if time["half"] else 24):
            return None
        text, seconds = text[: time.start()], _seconds(time)
    tokens = _TOKEN.findall(_FILLER.sub(" ", text))
    readings = {order: day for order, day in _readings(tokens).items() if _exists(day)}
    return WrittenDate(readings, seconds) if readings else None


def _seconds(time: re.Match[str]) -> float:
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    zone = 60 * int(time["zone_hour"] or 0) + int(time["zone_minute"] or 0)
    minutes = 60 * hour + int(time["minute"]) - (-zone if time["sign"] == "-" else zone)
    return 60 * minutes + float((time["second"] or "0").replace(",", "."))


def _readings(tokens: list[str]) -> dict[DateOrder | None, Day]:
    numbers = [token for token in tokens if token.isascii() and token.isdigit()]
    words = [token for token in tokens if token not in numbers]
    if not words:
        return _numeric_readings(numbers)
    if len(words) > 1:
        return {}
    if month := _MONTHS.get(words[0]):
        return _named_month_readings(numbers, month, month_first=tokens[0] == words[0])
    if len(numbers) != 2 or 4 not in map(len, numbers):
        return {}
    period, year = sorted(numbers, key=len)
    if months := _MONTHS_IN_PERIOD.get(words[0]):
        return {None: Day(year, months * (int(period) - 1) + 1, 1)}
    if words[0] == "w" and 1 <= int(period) <= 53 and 1 < int(year) < 9999:
        monday = datetime.date.fromisocalendar(int(year), 1, 1)
        monday += datetime.timedelta(weeks=int(period) - 1)
        return {None: Day(f"{monday.year:04}", monday.month, monday.day)}
    return {}


def _numeric_readings(numbers: list[str]) -> dict[DateOrder | None, Day]:
    match numbers:
        case [year, month, day] if len(year) == 4:
            return {None: Day(year, int(month), int(day))}
        case [first, second, third]:
            return {
                "dmy": Day(third, int(second), int(first)),
                "mdy": Day(third, int(first), int(second)),
                "ymd": Day(first, int(second), int(third)),
            }
        case [year, month] if len(year) == 4 and len(month) <= 2:
            return {None: Day(year, int(month), 1)}
        case [month, year] if len(year) == 4 and len(month) <= 2:
            return {None: Day(year, int(month), 1)}
        case [compact] if len(compact) == 8:
            return {None: Day(compact[:4], int(compact[4:6]), int(compact[6:]))}
    return {}


def _named_month_readings(
    numbers: list[str], month: int, month_first: bool
) -> dict[DateOrder | None, Day]:
    match numbers:
        case [year] if month_first or len(year) == 4:
            return {None: Day(year, month, 1)}
        case [year, day] if len(year) == 4:
            return {None: Day(year, month, int(day))}
        case [day, year] if month_first or len(year) == 4:
            return {None: Day(year, month, int(day))}
        case [first, last]:
            return {"dmy": Day(last, month, int(first)), "ymd": Day(first, month, int(last))}
    return {}


def _exists(day: Day) -> bool:
    if len(day.year) not in (2, 4):
        return False
    try:
        datetime.date(int(day.year) + 2000 * (len(day.year) == 2), day.month, day.day)
    except (ValueError, OverflowError):
        return False
    return True
