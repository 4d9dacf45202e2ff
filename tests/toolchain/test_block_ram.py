"""Our model of a block RAM must not let a wrong write mode pass."""

import re
import subprocess

import pytest

BENCH = """
module bench;
    reg clk = 0;
    reg [17:0] word = 18'h2abcd;
    wire [17:0] read;
    RAMB18E1 #(.WRITE_WIDTH_A(18), .READ_WIDTH_B(18), .WRITE_MODE_A("%s")) ram (
        .CLKARDCLK(clk), .ENARDEN(1'b1), .ENBWREN(1'b1), .RSTRAMARSTRAM(1'b0), .RSTRAMB(1'b0),
        .ADDRARDADDR(14'h30), .ADDRBWRADDR(14'h3f), .WEA(2'b11), .WEBWE(4'b0),
        .DIADI(word[15:0]), .DIPADIP(word[17:16]), .DOBDO(read[15:0]), .DOPBDOP(read[17:16]));
    initial begin
        #1 clk = 1; #1 clk = 0; word = 1; #1 clk = 1;
        #1 $display("%%h", read);
    end
endmodule
"""


@pytest.mark.needs("iverilog")
@pytest.mark.parametrize("mode", ["READ_FIRST", "WRITE_FIRST", "NO_CHANGE"])
def test_a_read_during_a_write_is_defined_in_one_mode(root, tmp_path, mode):
    (tmp_path / "bench.v").write_text(BENCH % mode)
    sources = ["bench.v", root / "toolchain/block_ram.v"]
    subprocess.run(["iverilog", "-s", "bench", *sources], cwd=tmp_path, check=True)
    done = subprocess.run(
        ["vvp", "a.out"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert re.fullmatch(r"[0-9a-f]{5}\n", done.stdout), "the bench did not run to its end"
    assert (done.stdout == "2abcd\n") == (mode == "READ_FIRST")
    assert done.stdout != "00001\n"
