"""Designs as Verilog and RTLIL."""

from flowsketch.hdl.export.internals import elaborated
from flowsketch.hdl.export.verilog import (
    AxiStreamCore,
    module_name,
    table_paths,
    to_rtlil,
    to_verilog,
    write_verilog,
)

__all__ = [
    "AxiStreamCore",
    "elaborated",
    "module_name",
    "table_paths",
    "to_rtlil",
    "to_verilog",
    "write_verilog",
]
