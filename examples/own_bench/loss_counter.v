// Adds up the sequence numbers that flows have skipped. It wraps the core that this writes:
//
//   flowsketch verilog gap --set gap.memory_kb=1 --set gap.cells=5 --out rtl
`timescale 1ns / 1ps
module loss_counter (
    input  wire         clk,
    input  wire         rst,
    // A packet's flow key in the low 104 bits, and its sequence number above that.
    input  wire [119:0] packets_tdata,
    input  wire         packets_tvalid,
    output wire         packets_tready,
    output reg  [31:0]  skipped
);
    localparam [7:0] PACKET = 0;
    localparam SIZE_AT = 136;

    wire [159:0] result;
    wire         result_valid;

    flowsketch_gap gap (
        .clk(clk), .rst(rst), .t1(12'd2), .t2(12'd30),
        .s_axis_tdata({PACKET, packets_tdata}),
        .s_axis_tvalid(packets_tvalid), .s_axis_tready(packets_tready),
        .m_axis_tdata(result), .m_axis_tvalid(result_valid), .m_axis_tready(1'b1)
    );

    always @(posedge clk)
        if (rst) skipped <= 0;
        else if (result_valid) skipped <= skipped + result[SIZE_AT +: 16] - 1;
endmodule
