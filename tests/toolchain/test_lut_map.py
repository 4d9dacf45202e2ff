"""Yosys proves that each of our own mappings computes what it replaces."""

import pytest

from flowsketch.support.errors import ToolError
from flowsketch.toolchain import tools

DESIGN = """
module gold(input [39:0] a, b, output [48:0] y);
    localparam N = 7;
    localparam [N*8-1:0] WIDTHS = {8'd7, 8'd10, 8'd11, 8'd13, 8'd16, 8'd17, 8'd21};
    genvar n;
    for (n = 0; n < N; n = n + 1) begin
        localparam W = WIDTHS[8*n +: 8];
        wire [W-1:0] p = a[W-1:0], q = b[W-1:0];
        assign y[7*n +: 7] = {p < q, p <= q, p > q[W-2:0], p >= q, p == q, p != q, ^{p, 2'b01}};
    end
endmodule
"""
SCRIPT = """
read_verilog design.v
proc
copy gold mapped
techmap -map lut_map.v mapped
select -assert-any mapped/t:CARRY4
select -assert-any mapped/t:LUT6
read_verilog -defer +/xilinx/cells_sim.v
miter -equiv -make_assert gold mapped miter
hierarchy -top miter
proc
flatten
sat -verify -prove-asserts miter
"""


def prove(root, work, change=lambda text: text):
    (work / "lut_map.v").write_text(change((root / "toolchain/lut_map.v").read_text()))
    (work / "design.v").write_text(DESIGN)
    (work / "prove.ys").write_text(SCRIPT)
    return tools.yosys().run("-s", "prove.ys", cwd=work, log="yosys.log")


def test_the_mappings_are_equivalent(root, tmp_path):
    assert "SUCCESS" in prove(root, tmp_path)


def test_a_wrong_truth_table_is_caught(root, tmp_path):
    with pytest.raises(ToolError, match="proof did fail"):
        prove(root, tmp_path, lambda text: text.replace("16'h7310", "16'h7300"))
