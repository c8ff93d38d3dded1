"""The offsets from UTC, and the names of zones, that follow a time."""

import re
from functools import cache

import numpy as np

from ...problem import Times

# Only the differences within one log matter, so a zone with no summer time needs no entry.
_HOURS_FROM_UTC: dict[str, float] = {"UTC": 0, "GMT": 0, "Z": 0, "BST": 1}
_HOURS_FROM_UTC |= {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_HOURS_FROM_UTC |= {"EET": 2, "EEST": 3, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_HOURS_FROM_UTC |= {"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_HOURS_FROM_UTC |= {"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8}
_ZEROS = str.maketrans("123456789", "0" * 9)
_CLOCK_END = r"(?::\d\d|T\d{4,6})(?:[.,]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?"
_NAME = r"(?:Z|[A-Z]{3,5}|[A-Z][a-z]+/[\w/]+|[A-Z][A-Za-z. ]+ Time)"
_OFFSET = r"([+-]) ?(\d\d?):?(\d\d)?"
_ZONE = rf"(?P<zone>(?:{_NAME} ?)?{_OFFSET}(?: {_NAME}| ?[\[(].*[\])])?|{_NAME})"


def split_zones(stamps: list[str], time_format: str | None) -> tuple[list[str], Times]:
    """The stamps without their zones, and each one's offset from UTC. Unless all are known, the offsets are zero."""
    zones = [""] * len(stamps)
    pattern = re.compile(rf"(?P<clock>{r'[^ +-]' if time_format else _CLOCK_END}) ?{_ZONE}(?= \d{{4}}$|$)")
    # A search is slow, and stamps that differ only in their digits have the zone in the same place.
    search = cache(pattern.search)
    if not time_format or "%z" in time_format.lower():
        for i, stamp in enumerate(stamps):
            if found := search(stamp.translate(_ZEROS)):
                zones[i] = stamp[found.start("zone") : found.end()]
                stamps[i] = stamp[: found.end("clock")] + stamp[found.end() :]
    hours = {zone: _hours(zone) for zone in set(zones)}
    offsets = np.array([hours[zone] for zone in zones])
    # In 10:00-10:15, what looks like an offset is the end of an interval.
    is_interval = len(hours) > 3 and len(hours) > min(len(stamps) / 4, 12)
    if is_interval or np.isnan(offsets).any():
        offsets[:] = 0
    return stamps, np.rint(60 * offsets).astype("timedelta64[m]")


def _hours(zone: str) -> float:
    if offset := re.search(_OFFSET, zone):
        return float(offset[1] + "1") * (int(offset[2]) + int(offset[3] or 0) / 60)
    return float(_HOURS_FROM_UTC.get(zone, np.nan if zone else 0))
