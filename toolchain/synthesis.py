"""RTLIL to a netlist of 7-series cells."""

import json
import shutil
from pathlib import Path

from flowsketch.support.files import write_text
from flowsketch.toolchain import tools
from flowsketch.toolchain.carry_luts import unshare_carry_luts
from flowsketch.toolchain.netlist import Netlist

NETLIST, SCRIPT = "synthesised.json", "synthesis.ys"
_MAP = Path(__file__).with_name("lut_map.v")

# No DSPs, since nextpnr does not time them. No shift-register LUTs, since a pipeline needs its
# registers spread along the way.
_SYNTH = "synth_xilinx -flatten -nodsp -nosrl -nowidelut -arch xc7 -top top"
# ABC9, the default, thinks small LUTs much faster than large ones and builds deep, narrow logic.
# In nextpnr all LUTs are equally fast and the wires between them cost most: depth comes first.
_ABC = "+strash;dch;if,-K,6;mfs2;strash;dch;if,-K,6;mfs2"
# Yosys indexes a whole module again after each memory that it maps, so they get one of their own.
_APART = "memories_set_apart"
# A constant moves down a pipeline by one register in each round of `opt`, and a round is slow,
# most of all over hundreds of cuts. This is the one pass of a round that it needs.
_THROUGH_PIPELINES = "opt_dff top; " * 20
_SCRIPT = f"""
read_rtlil top.il
setattr -mod -set keep_hierarchy 1 *_cut
setattr -set keep 1 a:keep %ci1:+[Q] t:$*dff* %i
{_SYNTH} -run :map_dsp
simplemap t:$reduce_xor %ci2:+[A,Y] t:$and %i
opt_expr
opt_clean
techmap -map {_MAP.name}
opt_expr top
{_THROUGH_PIPELINES}
{_SYNTH} -run coarse:map_memory
setattr -set submod "{_APART}" t:$mem_v2
submod -hidden
{_SYNTH} -run map_memory:map_ffram
flatten -noscopeinfo
opt -full top
{_SYNTH} -run map_ffram:map_luts
opt_expr -mux_undef -noclkinv
abc -lut 6 -script {_ABC}
setattr -mod -unset keep_hierarchy
flatten
clean
techmap -map +/xilinx/lut_map.v -map +/xilinx/cells_map.v -D LUT_WIDTH=6
xilinx_dffopt
opt_lut_ins -tech xilinx
{_SYNTH} -run finalize:edif
write_json {NETLIST}
"""
# Its map of block RAM takes a second for each shape to slice up the contents, even if there are
# none. It looks for this header in the working folder first.
_RAM_HEADER = "brams_defs.vh"
_WITHOUT_CONTENTS = f"""
write_file {_RAM_HEADER} +/xilinx/{_RAM_HEADER}
write_file -a {_RAM_HEADER} <<END
`define PARAMS_INIT_18
`define PARAMS_INITP_18
`define PARAMS_INIT_36
`define PARAMS_INITP_36
END
"""
FILES = (SCRIPT, "top.il", "yosys.log", NETLIST, _MAP.name, _RAM_HEADER)


def synthesise(rtlil: str, work: Path) -> Netlist:
    # Yosys runs in a sandbox that is sure to see only the working folder.
    write_text(work / SCRIPT, _WITHOUT_CONTENTS * ("$meminit" not in rtlil) + _SCRIPT)
    write_text(work / "top.il", rtlil)
    (work / _RAM_HEADER).unlink(missing_ok=True)
    shutil.copyfile(_MAP, work / _MAP.name)
    tools.yosys().run("-s", SCRIPT, cwd=work, log="yosys.log")
    netlist = json.loads((work / NETLIST).read_text().replace(f"top_{_APART}.", ""))
    unshare_carry_luts(netlist["modules"]["top"])
    write_text(work / NETLIST, json.dumps(netlist))
    return Netlist(work / NETLIST)
