"""The Yosys that writes Verilog. It is always the one from PyPI, whatever is on PATH."""

import site
import sys
import tempfile
from collections.abc import Iterable
from functools import cache

from flowsketch.support import process
from flowsketch.support.cache import folder_if_writable


def verilog_of(rtlil: str) -> str:
    # Plain `proc` leaves no `always @*` block, which some simulators do not run at time 0.
    script = (
        f"read_rtlil <<rtlil\n{rtlil}\nrtlil\nproc -norom -noopt\nmemory_collect\nwrite_verilog"
    )
    # wasmtime insists on a cache, and finds its place from these alone.
    home = folder_if_writable("wasmtime") or _temporary_cache().name
    given = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(home))
    given["PYTHONUSERBASE"] = site.getuserbase()
    command = [sys.executable, "-m", "amaranth_yosys", "-q", "-"]
    return process.pipe("Yosys", command, script, env=given)


@cache
def _temporary_cache() -> tempfile.TemporaryDirectory[str]:
    """Lasts until this process ends."""
    return tempfile.TemporaryDirectory()


def keywords_among(names: Iterable[str]) -> set[str]:
    """Those that Verilog or SystemVerilog reserves. Yosys knows them all, and escapes them."""
    unique = set(names)
    wires = "".join(f"wire \\{name}\n" for name in unique)
    written = verilog_of(f"module \\names\n{wires}end")
    return {name for name in unique if f"wire \\{name} " in written}
