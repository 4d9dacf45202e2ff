// Puts a comparison on a carry chain, two bits to a lane.
//
// Yosys spends a lane on each bit, and shares LUTs between comparisons; nextpnr then has to put a
// second LUT in front of the chain. The LUTs here are the chain's own.
(* techmap_celltype = "$lt $le $gt $ge" *)
module compare_on_carry_chain (A, B, Y);
    parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
    parameter _TECHMAP_CELLTYPE_ = "";
    parameter _TECHMAP_CONSTMSK_A_ = 0, _TECHMAP_CONSTMSK_B_ = 0;
    input [A_WIDTH-1:0] A;
    input [B_WIDTH-1:0] B;
    output [Y_WIDTH-1:0] Y;

    localparam WIDTH = A_WIDTH > B_WIDTH ? A_WIDTH : B_WIDTH;
    // A carry leaves by the lane above it, and of those the third is as good as any. The lanes that
    // this leaves over take one bit each, which spares the longest paths a LUT's slow pins.
    localparam FEWEST = (WIDTH + 1) / 2, LANES = FEWEST % 4 == 3 ? FEWEST : FEWEST / 4 * 4 + 2;
    localparam SINGLES = 2 * LANES - WIDTH, SLICES = (LANES + 3) / 4;
    localparam SWAP = _TECHMAP_CELLTYPE_ == "$lt" || _TECHMAP_CELLTYPE_ == "$le";
    localparam OR_EQUAL = _TECHMAP_CELLTYPE_ == "$ge" || _TECHMAP_CELLTYPE_ == "$le";

    // Plain LUTs do better on narrow values and on constants.
    wire _TECHMAP_FAIL_ = A_SIGNED || WIDTH < 8 || _TECHMAP_CONSTMSK_A_ == {A_WIDTH{1'b1}}
        || _TECHMAP_CONSTMSK_B_ == {B_WIDTH{1'b1}};

    wire [WIDTH-1:0] high = SWAP ? B : A, low = SWAP ? A : B;
    wire [4*SLICES-1:0] equal, above, carry;
    genvar n;
    for (n = 0; n < 4 * SLICES; n = n + 1) begin : lane
        localparam AT = 2 * n - SINGLES;
        if (n < SINGLES) begin
            (* keep *) LUT2 #(.INIT(4'h9)) is_equal (.I0(low[n]), .I1(high[n]), .O(equal[n]));
            assign above[n] = high[n];
        end else if (n < LANES) begin
            (* keep *) LUT4 #(.INIT(16'h8421)) is_equal (
                .I0(low[AT]), .I1(low[AT+1]), .I2(high[AT]), .I3(high[AT+1]), .O(equal[n]));
            (* keep *) LUT4 #(.INIT(16'h7310)) is_above (
                .I0(low[AT]), .I1(low[AT+1]), .I2(high[AT]), .I3(high[AT+1]), .O(above[n]));
        end else begin
            assign equal[n] = 0, above[n] = 0;
        end
    end
    for (n = 0; n < SLICES; n = n + 1) begin : slice
        CARRY4 chain (
            .CYINIT(n == 0 && OR_EQUAL), .CI(n == 0 ? 1'b0 : carry[n == 0 ? 0 : 4*n-1]),
            .S(equal[4*n +: 4]), .DI(above[4*n +: 4]), .CO(carry[4*n +: 4]));
    end
    assign Y = carry[LANES-1];
endmodule

// Three pairs of bits to a LUT. ABC, left alone, seldom finds this grouping.
(* techmap_celltype = "$eq $ne" *)
module equal_in_threes (A, B, Y);
    parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
    parameter _TECHMAP_CELLTYPE_ = "";
    parameter _TECHMAP_CONSTMSK_A_ = 0, _TECHMAP_CONSTMSK_B_ = 0;
    input [A_WIDTH-1:0] A;
    input [B_WIDTH-1:0] B;
    output [Y_WIDTH-1:0] Y;

    localparam WHOLE = A_WIDTH / 3, REST = A_WIDTH % 3;

    wire _TECHMAP_FAIL_ = A_WIDTH != B_WIDTH || A_WIDTH < 6
        || _TECHMAP_CONSTMSK_A_ != 0 || _TECHMAP_CONSTMSK_B_ != 0;

    wire [WHOLE:0] same;
    genvar n;
    for (n = 0; n < WHOLE; n = n + 1) begin : three
        LUT6 #(.INIT(64'h8040201008040201)) is_equal (
            .I0(A[3*n]), .I1(A[3*n+1]), .I2(A[3*n+2]),
            .I3(B[3*n]), .I4(B[3*n+1]), .I5(B[3*n+2]), .O(same[n]));
    end
    // ABC takes these LUTs' outputs for early, and would put them under the bits that are left.
    if (REST == 2)
        LUT4 #(.INIT(16'h8421)) is_equal (
            .I0(A[3*WHOLE]), .I1(A[3*WHOLE+1]), .I2(B[3*WHOLE]), .I3(B[3*WHOLE+1]), .O(same[WHOLE]));
    else if (REST && WHOLE % 6 == 5)
        LUT2 #(.INIT(4'h9)) is_equal (.I0(A[3*WHOLE]), .I1(B[3*WHOLE]), .O(same[WHOLE]));
    else if (REST) assign same[WHOLE] = A[3*WHOLE] ~^ B[3*WHOLE];
    else assign same[WHOLE] = 1;
    assign Y = &same ^ (_TECHMAP_CELLTYPE_ == "$ne");
endmodule

// Six bits to a LUT, level by level. Constant bits, which a mask leaves, take up no room.
(* techmap_celltype = "$reduce_xor" *)
module parity_in_sixes (A, Y);
    parameter A_SIGNED = 0, A_WIDTH = 1, Y_WIDTH = 1;
    parameter _TECHMAP_CONSTMSK_A_ = 0, _TECHMAP_CONSTVAL_A_ = 0;
    input [A_WIDTH-1:0] A;
    output [Y_WIDTH-1:0] Y;

    // For each bit, and for the end, how many variable bits lie below it. Yosys runs a constant
    // function slowly, so all come from one call.
    function [16*A_WIDTH+15:0] variables_below(input integer width);
        integer at, count;
        begin
            variables_below = 0;
            count = 0;
            for (at = 0; at < width; at = at + 1) begin
                count = count + !_TECHMAP_CONSTMSK_A_[at];
                variables_below[16*at+16 +: 16] = count;
            end
        end
    endfunction

    localparam [16*A_WIDTH+15:0] BELOW = variables_below(A_WIDTH);
    localparam integer COUNT = BELOW[16*A_WIDTH +: 16], LUTS = (COUNT - 2) / 5;
    wire _TECHMAP_FAIL_ = COUNT <= 6;

    // A queue: each LUT takes the six oldest bits and adds its own at the end.
    wire [COUNT+LUTS-1:0] bits;
    genvar n;
    for (n = 0; n < A_WIDTH; n = n + 1) begin : gather
        localparam AT = BELOW[16*n +: 16];
        if (!_TECHMAP_CONSTMSK_A_[n]) assign bits[AT] = A[n];
    end
    for (n = 0; n < LUTS; n = n + 1) begin : six
        LUT6 #(.INIT(64'h6996966996696996)) parity (
            .I0(bits[6*n]), .I1(bits[6*n+1]), .I2(bits[6*n+2]),
            .I3(bits[6*n+3]), .I4(bits[6*n+4]), .I5(bits[6*n+5]), .O(bits[COUNT+n]));
    end
    assign Y = ^{bits[COUNT+LUTS-1:6*LUTS], _TECHMAP_CONSTVAL_A_ & _TECHMAP_CONSTMSK_A_};
endmodule
