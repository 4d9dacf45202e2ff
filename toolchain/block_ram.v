// The behaviour of RAMB18E1 and RAMB36E1, which Yosys's simulation library lacks, after Xilinx's
// UG473. Only what the cores use: true dual port on one clock, with no output register.
module block_ram #(
    parameter BYTES = 4, ADDRESS_BITS = 15,
    parameter READ_A = 0, READ_B = 0, WRITE_A = 0, WRITE_B = 0, MODE_A = "", MODE_B = ""
) (
    input clk, input [1:0] enable, reset, input [ADDRESS_BITS-1:0] address_a, address_b,
    input [BYTES-1:0] write_a, write_b,
    // Parity bits lie above the data bits, here and in `bits`.
    input [9*BYTES-1:0] in_a, in_b, reset_a, reset_b, output reg [9*BYTES-1:0] out_a, out_b
);
    localparam SIZE = 1 << ADDRESS_BITS;
    reg bits [0:SIZE+SIZE/8-1];
    integer n;
    // Not zeros, on which no core may rely.
    initial for (n = 0; n < SIZE + SIZE / 8; n = n + 1) bits[n] = n % 3 == 0;

    // A width of 9 or more is whole bytes, each with a parity bit. Low address bits are ignored.
    function integer data_bits(input integer width);
        data_bits = width - width / 9;
    endfunction
    function integer first_bit(input integer width, address);
        first_bit = address - address % data_bits(width);
    endfunction

    function [9*BYTES-1:0] read(input integer width, address);
        integer at, first;
        begin
            read = 0;
            first = first_bit(width, address);
            for (at = 0; at < data_bits(width); at = at + 1) read[at] = bits[first+at];
            for (at = 0; at < width / 9; at = at + 1) read[8*BYTES+at] = bits[SIZE+first/8+at];
        end
    endfunction

    task store(input integer width, address, input [BYTES-1:0] lanes, input [9*BYTES-1:0] word);
        integer at, first;
        begin
            first = first_bit(width, address);
            for (at = 0; at < data_bits(width); at = at + 1)
                if (lanes[at/8]) bits[first+at] = word[at];
            for (at = 0; at < width / 9; at = at + 1)
                if (lanes[at]) bits[SIZE+first/8+at] = word[8*BYTES+at];
        end
    endtask

    wire writes_a = enable[0] && WRITE_A && write_a, writes_b = enable[1] && WRITE_B && write_b;
    localparam WIDTH_A = READ_A | WRITE_A, WIDTH_B = READ_B | WRITE_B;
    localparam WIDEST = WIDTH_A > WIDTH_B ? WIDTH_A : WIDTH_B;
    wire collide = first_bit(WIDEST, address_a) == first_bit(WIDEST, address_b);
    // A read of the word that the other port is writing gives the old word only if that port is
    // READ_FIRST. Otherwise it is undefined, and here it is made to be wrong.
    wire spoilt_a = collide && writes_b && MODE_B != "READ_FIRST";
    wire spoilt_b = collide && writes_a && MODE_A != "READ_FIRST";

    always @(posedge clk) begin
        if (enable[0] && READ_A && !(writes_a && MODE_A == "NO_CHANGE"))
            out_a <= reset[0] ? reset_a : writes_a && MODE_A == "WRITE_FIRST" ? in_a
                : read(READ_A, address_a) ^ {9*BYTES{spoilt_a}};
        if (enable[1] && READ_B && !(writes_b && MODE_B == "NO_CHANGE"))
            out_b <= reset[1] ? reset_b : writes_b && MODE_B == "WRITE_FIRST" ? in_b
                : read(READ_B, address_b) ^ {9*BYTES{spoilt_b}};
        if (writes_a) store(WRITE_A, address_a, write_a, in_a);
        if (writes_b) store(WRITE_B, address_b, write_b, in_b);
    end
endmodule

`define BLOCK_RAM(NAME, BYTES_, PORT_BITS, ADDRESS_BITS_) \
module NAME #( \
    parameter RAM_MODE = "TDP", RAM_EXTENSION_A = "NONE", RAM_EXTENSION_B = "NONE", \
    parameter DOA_REG = 0, DOB_REG = 0, INIT_A = 0, INIT_B = 0, SRVAL_A = 0, SRVAL_B = 0, \
    parameter READ_WIDTH_A = 0, READ_WIDTH_B = 0, WRITE_WIDTH_A = 0, WRITE_WIDTH_B = 0, \
    parameter WRITE_MODE_A = "WRITE_FIRST", WRITE_MODE_B = "WRITE_FIRST" \
) ( \
    input CLKARDCLK, CLKBWRCLK, ENARDEN, ENBWREN, REGCEAREGCE, REGCEB, \
    input RSTRAMARSTRAM, RSTRAMB, RSTREGARSTREG, RSTREGB, \
    input [PORT_BITS-1:0] ADDRARDADDR, ADDRBWRADDR, \
    input [8*BYTES_-1:0] DIADI, DIBDI, input [BYTES_-1:0] DIPADIP, DIPBDIP, WEA, \
    input [2*BYTES_-1:0] WEBWE, \
    output [8*BYTES_-1:0] DOADO, DOBDO, output [BYTES_-1:0] DOPADOP, DOPBDOP \
); \
    initial if (RAM_MODE != "TDP" || DOA_REG || DOB_REG \
        || RAM_EXTENSION_A != "NONE" || RAM_EXTENSION_B != "NONE") \
        $fatal(1, "%m is in a mode that has no model"); \
    block_ram #(BYTES_, ADDRESS_BITS_, READ_WIDTH_A, READ_WIDTH_B, WRITE_WIDTH_A, WRITE_WIDTH_B, \
        WRITE_MODE_A, WRITE_MODE_B) ram ( \
        CLKARDCLK, {ENBWREN, ENARDEN}, {RSTRAMB, RSTRAMARSTRAM}, \
        ADDRARDADDR[ADDRESS_BITS_-1:0], ADDRBWRADDR[ADDRESS_BITS_-1:0], WEA, WEBWE[BYTES_-1:0], \
        {DIPADIP, DIADI}, {DIPBDIP, DIBDI}, SRVAL_A[9*BYTES_-1:0], SRVAL_B[9*BYTES_-1:0], \
        {DOPADOP, DOADO}, {DOPBDOP, DOBDO}); \
endmodule

`BLOCK_RAM(RAMB18E1, 2, 14, 14)
`BLOCK_RAM(RAMB36E1, 4, 16, 15)
