"""FASM to a bitstream, which is then read back and compared."""

import re
from collections.abc import Iterable
from pathlib import Path

from flowsketch.constraints.parts import Part
from flowsketch.support.errors import ToolError
from flowsketch.support.files import write_text
from flowsketch.toolchain import tools
from flowsketch.toolchain.bitstream.assembler import assemble, frames_text
from flowsketch.toolchain.bitstream.database import Bit, Database

_LISTED_BIT = re.compile(r"^bit_([0-9a-f]{8})_(\d{3})_(\d{2})$", re.MULTILINE)


def write_bitstream(fasm: Iterable[str], part: Part, path: Path) -> int:
    """Returns the number of bits set. A bitstream that does not read back is not left behind."""
    database, work = Database(part), path.parent
    bits = assemble(fasm, database)
    write_text(work / "top.frames", frames_text(bits))
    part_file, unchecked = ("--part_file", database.part_file), "unchecked.bit"
    files = ("--frm_file", "top.frames", "--output_file", unchecked)
    tools.xray("xc7frames2bit").run(
        *part_file, "--part_name", part.name, *files, cwd=work, log="frames2bit.log"
    )
    if wrong := bits ^ read_bitstream(work / unchecked, database):
        (work / unchecked).unlink()
        raise ToolError(f"the bitstream differs from its frames in {len(wrong):,} bits")
    (work / unchecked).replace(path)
    return len(bits)


def read_bitstream(path: Path, database: Database) -> set[Bit]:
    """The bits that are set, as Project X-Ray's own reader finds them."""
    options = ("--part_file", database.part_file, "-z", "-y", "-o", "top.bits")
    tools.xray("bitread").run(*options, path.name, cwd=path.parent, log="bitread.log")
    return listed_bits(path.with_name("top.bits").read_text())


def listed_bits(listing: str) -> set[Bit]:
    """From what `bitread -y` prints."""
    return {
        Bit(int(frame, 16), 32 * int(word) + int(bit))
        for frame, word, bit in _LISTED_BIT.findall(listing)
    }
