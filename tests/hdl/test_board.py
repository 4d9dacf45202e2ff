import random
import zlib

import pytest
from amaranth import Module
from amaranth.sim import Simulator

from flowsketch.constraints.boards import BOARDS
from flowsketch.hdl.board.top import BoardTop, baud_divisor
from flowsketch.hdl.board.uart import Uart
from flowsketch.hdl.frontend.frame_buffer import FrameBuffer
from flowsketch.hdl.frontend.mii import MiiReceiver
from flowsketch.hdl.gap import GapFilter
from flowsketch.spec.gap import GapParams
from flowsketch.spec.link import BAUD


def simulate(block, bench, *background):
    simulator = Simulator(block)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    for each in background:
        simulator.add_testbench(each, background=True)
    simulator.run()


def collect_frames(port, frames):
    async def collect(ctx):
        octets = b""
        async for _, _, valid, ready, octet in ctx.tick().sample(
            port.valid, port.ready, port.payload
        ):
            if valid and ready:
                octets += bytes([octet.data])
                if octet.last:
                    frames.append((octets, octet.bad))
                    octets = b""

    return collect


def test_mii_strips_the_preamble_and_checks_the_fcs():
    mii, frames, frame = MiiReceiver(), [], bytes(range(200, 256)) + b"\x55\xd5\x0d\xdd"
    whole = frame + zlib.crc32(frame).to_bytes(4, "little")
    good = [5] * 15 + [0xD] + [half for octet in whole for half in (octet & 15, octet >> 4)]
    flipped = [*good[:50], good[50] ^ 4, *good[51:]]
    bursts = [(good, -1), (good[13:], -1), ([*good, 7], -1), (flipped, -1), (good, 60)]
    bursts += [(good[:-8], -1), (good[:20], -1), (good[:9], -1), (good, -1)]

    async def bench(ctx):
        for nibbles, error_at in bursts:
            for at, nibble in enumerate([*nibbles, None, None, None]):
                ctx.set(mii.rx_dv, nibble is not None)
                ctx.set(mii.rx_data, nibble or 0)
                ctx.set(mii.rx_er, at == error_at)
                await ctx.tick()
        await ctx.tick()

    simulate(mii, bench, collect_frames(mii.o, frames))
    assert [bad for _, bad in frames] == [0, 0, 0, 1, 1, 1, 1, 1, 0]
    assert {octets for octets, bad in frames if not bad} == {frame}


def test_a_full_buffer_drops_whole_frames_and_says_so():
    buffer, rng, kept, received = FrameBuffer(depth=512), random.Random(1), [], []
    frames = [rng.randbytes(rng.choice([1, 60, 128, 129, 300])) for _ in range(60)]

    async def bench(ctx):
        for number, frame in enumerate(frames):
            ctx.set(buffer.o.ready, number // 15 % 2)
            for at, octet in enumerate(frame, 1):
                ctx.set(buffer.i.valid, 1)
                ctx.set(buffer.i.payload, {"data": octet, "last": at == len(frame)})
                *_, dropped = await ctx.tick().sample(buffer.dropped)
            if not dropped:
                kept.append(frame[:-1][:128] + frame[-1:])
        ctx.set(buffer.i.valid, 0)
        await ctx.tick().repeat(600)

    simulate(buffer, bench, collect_frames(buffer.o, received))
    assert [octets for octets, _ in received] == kept
    assert 30 < len(kept) < 55


@pytest.mark.parametrize("error", [-1, 0, 1])
def test_the_uart_bears_a_partner_whose_clock_is_a_little_off(error):
    divisor, m, received = 2 * baud_divisor(BAUD), Module(), []
    m.submodules.near, m.submodules.far = near, far = Uart(divisor), Uart(divisor + error)
    m.d.comb += near.rx.eq(far.tx)
    octets = [0, 255, 0x55, 0x80, 1, 0xC0]

    async def bench(ctx):
        for octet in octets:
            ctx.set(far.send.payload, octet)
            ctx.set(far.send.valid, 1)
            await ctx.tick().until(far.send.ready)
        ctx.set(far.send.valid, 0)
        await ctx.tick().repeat(12 * divisor)

    async def listen(ctx):
        async for *_, valid, octet in ctx.tick().sample(near.received.valid, near.received.payload):
            received.extend([octet] * valid)

    simulate(m, bench, listen)
    assert received == octets


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_every_strap_of_the_phy_is_a_port_and_only_one_is_pulled(board):
    straps = {"D17", "G14", "C17", "G16", "D18", "E17", "E18", "G17"}
    pins = {pin.ball: pin for pin in board.pins.values()}
    assert [ball for ball in straps if pins[ball].pull_down] == ["G16"]
    ports = BoardTop([GapFilter(GapParams(memory_kb=1), nonstop=True)]).signature.members
    assert {port.partition("[")[0] for port in board.pins} == {*ports}


@pytest.mark.parametrize(
    ("baud", "warned"), [(BAUD, False), (115_200, False), (10_000_000, True), (12_500_000, True)]
)
def test_a_rate_that_the_usb_bridge_cannot_make_is_warned_of(flowsketch, baud, warned):
    done = flowsketch("monitor", "--port", __file__, "--baud", baud)
    assert ("FT2232H" in done.err) == warned
