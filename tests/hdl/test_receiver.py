from amaranth.sim import Simulator

from flowsketch.hdl.frontend.receiver import RX, Receiver
from flowsketch.sim.bench.frames import ethernet, ipv4
from flowsketch.spec.flow import IPV4_KEY


def test_the_lengths_of_frames_back_to_back_cross_to_the_cores_clock():
    receiver, sizes, lengths = Receiver(512, IPV4_KEY), [700, 60, 64, 65, 257], []
    frames = receiver.frames

    async def mac(sim):
        await sim.tick(RX).repeat(2)
        for size in sizes:
            frame = ethernet(0x0800, ipv4(bytes(size - 34), 6, total=0))
            for at in range(0, size, 64):
                sim.set(frames.tdata, int.from_bytes(beat := frame[at : at + 64], "little"))
                sim.set(frames.tkeep, 2 ** len(beat) - 1)
                sim.set(frames.tlast, at + 64 >= size)
                sim.set(frames.tvalid, 1)
                await sim.tick(RX)
        sim.set(frames.tvalid, 0)

    async def cores(sim):
        sim.set(receiver.ready, 1)
        for _ in range(35):
            *_, valid, length = await sim.tick().sample(receiver.o.valid, receiver.o.payload.length)
            lengths.extend([length] * valid)

    simulator = Simulator(receiver)
    for domain, period, bench in ((RX, 3e-9, mac), ("sync", 7e-9, cores)):
        simulator.add_clock(period, domain=domain)
        simulator.add_testbench(bench)
    simulator.run()
    assert lengths == [size - 14 for size in sizes]
