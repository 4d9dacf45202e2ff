"""Pipeline registers. Data registers have no reset: a valid bit beside them says if they count."""

from amaranth import Elaboratable, Module, ShapeLike, Signal, Value, ValueLike


def wire(m: Module, name: str, value: ValueLike) -> Signal:
    """`value` under a name that waveforms and timing reports will show."""
    signal = Signal(shape_of(value), name=name)
    m.d.comb += signal.eq(value)
    return signal


def register(m: Module, name: str, value: ValueLike, *, reset: bool = False) -> Signal:
    """`value` one cycle later."""
    signal = Signal(shape_of(value), name=name, reset_less=not reset)
    m.d.sync += signal.eq(value)
    return signal


def replica(m: Module, name: str, value: Value, *, domain: str = "sync") -> Signal:
    """`value` one cycle later, in a register that synthesis merges with no other. Each part of a
    wide or scattered load can then have its own.
    """
    signal = Signal(len(value), name=name, reset_less=True, attrs={"keep": "true"})
    m.d[domain] += signal.eq(value)
    return signal


def cut(m: Module, name: str, value: ValueLike) -> Signal:
    """`value` as the output of a LUT: synthesis moves no logic across it.

    Yosys takes a carry chain's output for an early signal and may bury it under other logic. Cuts
    lay a tight loop out level by level. They change no behaviour.
    """
    signal = Signal(shape_of(value), name=name)
    m.submodules[f"{name}_cut"] = boundary = Module()
    # Amaranth drops a module that holds only wires.
    boundary.d.comb += signal.eq(wire(m, f"{name}_in", Value.cast(value)) | 0)
    return signal


def lone_lut(m: Module, name: str, value: Value) -> Signal:
    """`value`, a function of up to six signals, in a LUT that shares nothing with any other."""
    signal = Signal(value.shape(), name=name)
    m.submodules[f"{name}_cut"] = boundary = Module()
    boundary.d.comb += signal.eq(value)
    return signal


def shape_of(value: ValueLike) -> ShapeLike:
    return value.shape() if hasattr(value, "shape") else Value.cast(value).shape()


class Staged(Elaboratable):
    """A value that travels down the pipeline: `staged[n]` is its copy in stage `n`.

    Registers are made as far as anyone asks, so blocks line up by naming a stage and nobody
    counts delays. Asking for a value before it exists stops elaboration.
    """

    def __init__(
        self, m: Module, name: str, value: ValueLike, stage: int = 0, *, reset: bool = False
    ) -> None:
        self._name = name
        self._first = stage
        self._reset = reset
        self._copies = [value]
        m.submodules[f"{name}_line"] = self

    def __getitem__(self, stage: int) -> Signal:
        if stage < self._first:
            raise IndexError(f"{self._name} is wanted in stage {stage} but made in {self._first}")
        while len(self._copies) <= stage - self._first:
            name = f"stage{self._first + len(self._copies)}"
            shape = shape_of(self._copies[0])
            self._copies.append(Signal(shape, name=name, reset_less=not self._reset))
        return self._copies[stage - self._first]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for earlier, later in zip(self._copies, self._copies[1:], strict=False):
            m.d.sync += later.eq(earlier)
        return m
