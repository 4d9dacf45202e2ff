"""How the long stages of a build say how far they have come."""

from collections.abc import Callable

# Takes the name of a job, its stage, and the share of that which is done. Jobs run side by side.
Progress = Callable[[str, str, float], None]


def unseen(job: str, stage: str, share: float) -> None:
    pass
