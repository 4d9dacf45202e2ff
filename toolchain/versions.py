"""The versions of the tools that decide a build's figures."""

import re
from collections.abc import Mapping
from importlib.metadata import version

from flowsketch.constraints.parts import Part
from flowsketch.toolchain import tools

# Those that made build/reports/, which an installed package does not hold. A test compares them.
PUBLISHED = {"amaranth": "0.5.10", tools.NEXTPNR: "0.11.1", "yosys": "0.71"}


def installed(part: Part) -> dict[str, str]:
    """As each tool gives its own."""
    programs = tools.nextpnr(part), tools.yosys()
    return {"amaranth": version("amaranth"), **{tool.name: tool.version() for tool in programs}}


def differences(versions: Mapping[str, str]) -> list[str]:
    """A sentence for each tool that is not the one behind the manual's figures."""
    return [
        f"{name} is {own}, and the manual's figures were made with {PUBLISHED[name]}, "
        "so clock rates and sizes may differ from them"
        for name, printed in versions.items()
        if (own := _release(printed)) != PUBLISHED[name]
    ]


def _release(printed: str) -> str:
    """Without Debian's own revision, which changes whenever a library is rebuilt."""
    found = re.search(r"\d+(\.\d+)+([+-]\d+\b)?", printed)
    return found[0] if found else printed
