"""The front end on the MAC's clock, and a fabric that never stops on the cores'."""

from collections.abc import Sequence

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from flowsketch.hdl.fabric.merger import event_stream
from flowsketch.hdl.fabric.nonstop import NonstopFabric
from flowsketch.hdl.frontend.collector import frame_stream
from flowsketch.hdl.frontend.receiver import RX, Receiver
from flowsketch.hdl.lib.axi import AxiComponent, AxiLite
from flowsketch.hdl.lib.core import Core
from flowsketch.spec.probe import TapParams
from flowsketch.support.errors import InputError


class Tap(AxiComponent):
    """Frames go in and the cores' events come out. Nothing holds the frames up, and whatever is
    lost is counted.

    Args:
        cores: Each made with `nonstop=True`.
        spacing: The fewest cycles of `sync` for each frame, on average, that the link allows. The
            higher it is, the longer a window's reports may wait for their reader.

    Ports:
        s_axis: In the domain `rx`, frames of `width` bits a beat, with no `tready`.
        m_axis: The cores' events, one to a beat.
        s_axil: The registers.
        tick: Ends the window of every core that has windows.

    Attributes:
        dropping: High in each cycle in which the register `dropped` grows.

    Latency:
        An event follows its frame's last beat by the `Receiver`'s latency, the core's, and two or
        three cycles.

    When controls coincide:
        A packet goes before a command, and a command before a tick. Either clock may stop, and
        either domain may be reset alone.
    """

    # For a harness, which must drive each port from its own clock.
    port_domains = (("s_axis", RX),)

    def __init__(self, cores: Sequence[Core], width: int = 64, *, spacing: int = 1) -> None:
        for core in cores:
            if not core.nonstop:
                raise InputError(f"a tap needs its {core.params.name} core made with nonstop=True")
        self.params = params = TapParams(tuple(core.params for core in cores), width)
        self._receiver = Receiver(width, params.key_layout)
        self._fabric = NonstopFabric(params, cores, spacing)
        self.dropping = self._receiver.dropped.any()
        super().__init__(
            {
                "s_axis": In(frame_stream(width, always_ready=True)),
                "m_axis": Out(event_stream(params)),
                "s_axil": In(AxiLite()),
                "tick": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self._receiver
        m.submodules.fabric = fabric = self._fabric
        wiring.connect(m, wiring.flipped(self.s_axis), receiver.frames)
        wiring.connect(m, receiver.o, fabric.i)
        wiring.connect(m, fabric.m_axis, wiring.flipped(self.m_axis))
        wiring.connect(m, wiring.flipped(self.s_axil), fabric.s_axil)
        m.d.comb += [
            fabric.tick.eq(self.tick),
            fabric.dropped.eq(receiver.dropped),
            fabric.cut.eq(receiver.cut),
            receiver.ready.eq(fabric.ready),
            receiver.wants_cycle.eq(fabric.wants_cycle),
        ]
        return m
