"""Designs as Verilog and RTLIL, with port names that vendor tools recognise."""

from pathlib import Path

from amaranth import Module, Shape, ShapeLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.export import internals, vivado, yosys
from flowsketch.hdl.lib.axi import AxiComponent, AxiStream
from flowsketch.hdl.lib.core import Core

_PREAMBLE = """\
// This is generated from Amaranth. The waivers are for Yosys's way of writing: operands are sized
// by Verilog's rules, one-hot choices are wildcard cases, and constants are not folded.
`timescale 1ns / 1ps
/* verilator lint_save */
/* verilator lint_off WIDTHEXPAND */
/* verilator lint_off WIDTHTRUNC */
/* verilator lint_off CASEOVERLAP */
/* verilator lint_off CMPCONST */
/* verilator lint_off UNSIGNED */
"""


def whole_bytes(shape: ShapeLike) -> int:
    return -(-Shape.cast(shape).width // 8) * 8


class AxiStreamCore(AxiComponent):
    """A core whose streams are AXI4-Stream, their payloads padded with zeros to whole bytes.

    Ports:
        s_axis: the core's `i`.
        m_axis: the core's `o`. Each of the core's registers is an input too, under its own name.
        load_*: only with `load`. What each of the core's load counters gains in this cycle.

    Latency:
        The core's own.

    When controls coincide:
        The wrapper is only wires, so the core decides.
    """

    def __init__(self, core: Core, *, load: bool = False) -> None:
        self.core = core
        params = core.params
        self._counters = params.load_counters if load else {}
        super().__init__(
            {
                "s_axis": In(AxiStream(tdata=whole_bytes(params.command_layout))),
                "m_axis": Out(AxiStream(tdata=whole_bytes(params.result_layout))),
                **{name: In(width) for name, width in params.register_widths.items()},
                **{f"load_{name}": Out(each.step_bits) for name, each in self._counters.items()},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        m.d.comb += [
            core.i.payload.eq(self.s_axis.tdata),
            core.i.valid.eq(self.s_axis.tvalid),
            self.s_axis.tready.eq(core.i.ready),
            self.m_axis.tdata.eq(core.o.payload),
            self.m_axis.tvalid.eq(core.o.valid),
            core.o.ready.eq(self.m_axis.tready),
        ]
        for name in core.params.register_widths:
            m.d.comb += getattr(core, name).eq(getattr(self, name))
        for name in self._counters:
            m.d.comb += getattr(self, f"load_{name}").eq(core.load[name])
        return m


def to_rtlil(design: wiring.Component, name: str) -> str:
    """Free of source locations, so that it changes only when the logic or its names do.

    RAM gets no initial contents. Cores clear it on reset, and simulation should show if not.
    """
    return internals.rtlil_without_contents(design, name=name, emit_src=False)


def to_verilog(design: wiring.Component, name: str) -> str:
    """The other modules are called `name`, a dot, and the path of their instance."""
    # Amaranth's own Verilog back end cannot be handed RTLIL, and would write out every RAM word.
    top, end, others = to_rtlil(design, name).partition("\nend\n")
    # In the user's design it is not the top, and Yosys would take this attribute's word for it.
    top = vivado.with_attributes(top.replace("attribute \\top 1\n", ""), design)
    return f"{_PREAMBLE}{yosys.verilog_of(top + end + others)}/* verilator lint_restore */\n"


def module_name(core: Core) -> str:
    return f"flowsketch_{core.params.name}"


def write_verilog(core: Core, folder: Path, *, load: bool = False) -> Path:
    path = folder / f"{module_name(core)}.v"
    path.write_text(to_verilog(AxiStreamCore(core, load=load), module_name(core)))
    return path


def table_paths(core: Core) -> dict[str, list[str]]:
    """The instance names that lead from the exported module to each of `core.tables`."""
    paths = {id(each): path for each, path in internals.instances(AxiStreamCore(core))}
    return {name: paths[id(table)] for name, table in core.tables.items()}
