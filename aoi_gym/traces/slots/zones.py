"""What the names of time zones in a log mean, by the system's time zone database."""

import zoneinfo
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from aoi_gym.support.errors import InputError

_OTHER_NAMES = {"z": "utc", "ut": "utc", "mez": "cet", "mesz": "cest"}
_YEAR_OF_UNDATED_LOGS = 2020


def offsets_of(names: Sequence[str], years: Sequence[int]) -> list[int]:
    """Return the seconds by which each `tidy` name is ahead of the first. "" is no name.

    A name such as CST has several meanings. A place that uses all of the names settles them.

    >>> offsets_of(["z", "gmt", ""], [2024])
    [0, 0, 0]
    """
    names = [_OTHER_NAMES.get(name, name) for name in names]
    if set(names) <= {"", "utc", "gmt"}:
        return [0] * len(names)
    places = [place for year in set(years or [_YEAR_OF_UNDATED_LOGS]) for place in _places(year)]
    found = {
        tuple(place[name] - place[names[0]] for name in names)
        for place in places
        if place.keys() >= set(names)
    }
    meanings = defaultdict(set)
    for place in places:
        for name, offset in place.items():
            meanings[name].add(offset)
    if not found and all(len(meanings[name]) == 1 for name in names):
        found = {tuple(min(meanings[name]) - min(meanings[names[0]]) for name in names)}
    if len(found) != 1:
        shown = ", ".join(name.upper() or "none" for name in names[:5])
        raise InputError(
            f"its stamps are in several time zones ({shown}), and the hours between them are "
            "ambiguous or unknown here; write the stamps in UTC, or with offsets such as +01:00"
        )
    return list(found.pop())


@lru_cache(4)
def _places(year: int) -> list[dict[str, int]]:
    """Return, for each place, the offset of each name that it uses in that year."""
    places = []
    for key in zoneinfo.available_timezones():
        zone = zoneinfo.ZoneInfo(key)
        days = (datetime(year, *day, tzinfo=zone) for day in ((1, 2), (7, 1), (12, 30)))
        offsets = {str(day.tzname()).lower(): day.utcoffset() for day in days}
        places.append(
            {name: int(one.total_seconds()) if one else 0 for name, one in offsets.items()}
        )
    return places
