"""Numbers of bytes, as people write them. A kB is 1,000 bytes, as on a link, and a KiB is 1,024."""

import re
from decimal import Decimal

_PREFIXES = ("", "k", "M", "G", "T")
_SIZE = re.compile(
    r"(?P<digits>(?:\d{1,3}(?:[, _]\d{3}){1,5}|\d{1,18})(?:\.\d{1,15})?|\.\d{1,15}) ?"
    r"(?:(?P<prefix>[kmgt])(?P<binary>i)?)?(?:b|bytes?)",
    re.IGNORECASE,
)


def parse_bytes(text: str) -> int | None:
    """None for text that is no whole number of bytes. `Mb` is refused, since it means bits."""
    if not (match := _SIZE.fullmatch(text)) or (text.endswith("b") and not text.islower()):
        return None
    power = " kmgt".index((match["prefix"] or " ").lower())
    unit = (1024 if match["binary"] else 1000) ** power
    value = Decimal(re.sub(r"[, _]", "", match["digits"])) * unit
    return int(value) if value == int(value) else None


def rounded(value: float, unit: str) -> str:
    """To three digits, such as 1.25 MB."""
    value = float(f"{value:.3g}")
    power = sum(value >= 1000**n for n in range(1, len(_PREFIXES)))
    return f"{value / 1000**power:g} {_PREFIXES[power]}{unit}"


def exactly(count: int) -> str:
    """With a prefix only if that loses no digit."""
    short = rounded(count, "B")
    return short if count >= 1000 and parse_bytes(short) == count else f"{count:,} bytes"
