"""How scores are written. One that is undefined is null in JSON, and a dash in text."""

from math import isnan

from flowsketch.reference.metrics import Spread


def as_json(score: float) -> float | None:
    return None if isnan(score) else score


def as_text(score: float | None, digits: int = 3) -> str:
    return "-" if score is None or isnan(score) else f"{score:.{digits}f}"


def with_range(scores: Spread, digits: int = 3) -> str:
    """The range is left out if its ends read the same."""
    mean, least, most = (as_text(each, digits) for each in scores)
    return mean if least == most else f"{mean} ({least} to {most})"
