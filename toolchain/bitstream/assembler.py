"""FASM to configuration frames."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from flowsketch.support.errors import ToolError
from flowsketch.toolchain.bitstream.database import WORDS_IN_A_FRAME, Bit, Database

_LINE = re.compile(
    r"(?P<tile>\w+)\.(?P<feature>[\w.]+)(?:\[(?:(?P<high>\d+):)?(?P<low>\d+)\])?"
    r"(?:\s*=\s*(?:\d*'(?P<base>[bodh]))?(?P<digits>[0-9a-fA-F_]+))?"
)
_BASES = {"b": 2, "o": 8, "d": 10, None: 10, "h": 16}


def assemble(fasm: Iterable[str], database: Database) -> set[Bit]:
    """The bits that are set. An unknown feature is an error, as are two at odds over a bit."""
    claims: dict[Bit, tuple[bool, str]] = {}
    for tile, feature, index in _enabled(fasm):
        name = f"{tile}.{feature}"
        if feature.endswith("STEPDOWN"):
            raise ToolError(f"{name} needs its whole I/O bank set to match: use 2.5 or 3.3 V pins")
        for bit, value in database.bits(tile, feature, index):
            earlier, rival = claims.setdefault(bit, (value, name))
            if earlier != value:
                raise ToolError(f"{name} and {rival} are at odds over a bit")
            if value and not 0 <= bit.position < 32 * WORDS_IN_A_FRAME:
                raise ToolError(f"{name} lies outside its frame")
    return {bit for bit, (value, _) in claims.items() if value}


def _enabled(fasm: Iterable[str]) -> Iterator[tuple[str, str, int]]:
    for line in fasm:
        if not (text := re.split(r"[#{]", line)[0].strip()):
            continue
        try:
            match = _LINE.fullmatch(text)
            value = int(match["digits"] or "1", _BASES[match["base"]])  # type: ignore[index]
        except (TypeError, ValueError):
            raise ToolError(f"this is not FASM: {text}") from None
        assert match
        low = int(match["low"] or 0)
        if value >> int(match["high"] or low) - low + 1:
            raise ToolError(f"this value is wider than its feature: {text}")
        for bit in range(value.bit_length()):
            if value >> bit & 1:
                yield match["tile"], match["feature"], low + bit


def frames_text(bits: Iterable[Bit]) -> str:
    """As `xc7frames2bit` reads it. Frames that are left out are zero."""
    frames: dict[int, list[int]] = defaultdict(lambda: [0] * WORDS_IN_A_FRAME)
    for frame, position in bits:
        frames[frame][position // 32] |= 1 << position % 32
    return "".join(
        f"0x{frame:08X} {','.join(f'0x{word:08X}' for word in words)}\n"
        for frame, words in sorted(frames.items())
    )
