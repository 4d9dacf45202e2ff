"""Puts a parser and a gap core behind a 64-bit MAC, and counts the numbers that gaps skip."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator

from flowsketch.hdl.gap import GapFilter
from flowsketch.hdl.probe import HeaderParser
from flowsketch.spec.gap import GapParams
from flowsketch.spec.probe import Outcome


class GapAlarm(wiring.Component):
    data: In(64)
    last: In(1)
    valid: In(1)
    ready: Out(1)
    skipped: Out(32)

    def elaborate(self, platform):
        m = Module()
        params = GapParams(memory_kb=1)
        m.submodules.parser = parser = HeaderParser(64, params.key_layout)
        m.submodules.gaps = gaps = GapFilter(params)
        header = parser.o.payload
        m.d.comb += [
            parser.s_axis_tdata.eq(self.data),
            parser.s_axis_tkeep.eq(0xFF),
            parser.s_axis_tlast.eq(self.last),
            parser.s_axis_tvalid.eq(self.valid),
            self.ready.eq(parser.s_axis_tready),
            gaps.i.payload.key.eq(header.key),
            gaps.i.payload.sequence.eq(header.ip_id),
            gaps.i.valid.eq(parser.o.valid & (header.outcome == Outcome.PACKETS)),
            parser.o.ready.eq(gaps.i.ready),
            gaps.t1.eq(5),
            gaps.t2.eq(30),
            gaps.o.ready.eq(1),
        ]
        with m.If(gaps.o.valid):
            m.d.sync += self.skipped.eq(self.skipped + gaps.o.payload.size - 1)
        return m


async def send_three_frames(ctx):
    for ip_id in (1, 2, 12):
        ip = f"4500001c {ip_id:04x}0000 40110000 0a000001 0a000002 03e8003500080000"
        frame = (bytes(12) + bytes.fromhex(f"0800 {ip}")).ljust(64, b"\0")
        for at in range(0, 64, 8):
            ctx.set(alarm.data, int.from_bytes(frame[at : at + 8], "little"))
            ctx.set(alarm.last, at == 56)
            ctx.set(alarm.valid, 1)
            await ctx.tick().until(alarm.ready)
    ctx.set(alarm.valid, 0)
    await ctx.tick().repeat(100)
    print(f"{ctx.get(alarm.skipped)} numbers skipped")


if __name__ == "__main__":
    alarm = GapAlarm()
    simulator = Simulator(alarm)
    simulator.add_clock(5e-9)
    simulator.add_testbench(send_three_frames)
    simulator.run()
