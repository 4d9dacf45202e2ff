// Two exports of one core in one design, driven through the structs of their packages.
//
// flowsketch verilog gap --set gap.memory_kb=1 --set gap.cells=2 --name narrow --out rtl
// flowsketch verilog gap --set gap.memory_kb=1 --set gap.cells=2 --set gap.key=dual --set gap.sequence=rtp --name wide --out rtl
//
// Then run `verilator --binary rtl/*_pkg.sv rtl/*.v two_exports.sv -o example && obj_dir/example`.
`timescale 1ns / 1ps

module two_exports;
  logic clk = 0, rst = 1, valid = 0;
  logic [15:0] number = 0;
  always #5 clk = ~clk;

  narrow_pkg::command_t narrow_command;
  narrow_pkg::result_t narrow_result;
  logic narrow_ready, narrow_found;
  narrow by_ip_id (
      .clk, .rst, .t1(12'd5), .t2(12'd30),
      .s_axis_tdata(narrow_command), .s_axis_tvalid(valid), .s_axis_tready(narrow_ready),
      .m_axis_tdata(narrow_result), .m_axis_tvalid(narrow_found), .m_axis_tready(1'b1)
  );

  wide_pkg::command_t wide_command;
  wide_pkg::result_t wide_result;
  logic wide_ready, wide_found;
  wide by_rtp (
      .clk, .rst, .t1(12'd5), .t2(12'd30),
      .s_axis_tdata(wide_command), .s_axis_tvalid(valid), .s_axis_tready(wide_ready),
      .m_axis_tdata(wide_result), .m_axis_tvalid(wide_found), .m_axis_tready(1'b1)
  );

  always_comb begin
    narrow_command = '0;
    narrow_command.op = narrow_pkg::COMMAND_OP_PACKET;
    narrow_command.key.dport = 53;
    narrow_command.sequence_ = number;

    wide_command = '0;
    wide_command.op = wide_pkg::COMMAND_OP_PACKET;
    wide_command.ssrc = 7;
    wide_command.sequence_ = number;
  end

  narrow_pkg::result_t narrow_gap = '0;
  wide_pkg::result_t wide_gap = '0;
  always @(posedge clk) begin
    if (narrow_found) narrow_gap <= narrow_result;
    if (wide_found) wide_gap <= wide_result;
  end

  initial begin
    @(negedge clk) rst = 0;
    wait (narrow_ready && wide_ready);
    @(negedge clk) {valid, number} = {1'b1, 16'd8};
    @(negedge clk) number = 20;
    @(negedge clk) valid = 0;
    repeat (50) @(negedge clk);
    $display("narrow: port %0d went from %0d to %0d", narrow_gap.key.dport, narrow_gap.previous,
             narrow_gap.sequence_);
    $display("wide: stream %0d went from %0d to %0d", wide_gap.ssrc, wide_gap.previous,
             wide_gap.sequence_);
    $finish;
  end
endmodule
