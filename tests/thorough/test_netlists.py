"""The benches, on Yosys's netlist of 7-series cells in place of the RTL."""

import pytest

from flowsketch.hdl.export import AxiStreamCore, module_name
from flowsketch.sim.bench.bench import PORTS_ONLY_VARIABLE
from flowsketch.toolchain.gate_level import gate_level_verilog

ONLY = {"air": "eviction", "gap": "interleave"}


@pytest.mark.needs("iverilog")
def test_the_netlist_equals_the_model(bench, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv(PORTS_ONLY_VARIABLE, "1")
    gates = gate_level_verilog(AxiStreamCore(tiny.core), module_name(tiny.core), tmp_path)
    assert gates.count("  RAMB18E1 #(") >= len(tiny.core.tables)

    def failures(verilog):
        core, only = type(tiny.core)(tiny.core.params), ONLY.get(tiny.name, "crowd")
        return bench(core, tiny.bench, "icarus", only=only, tamper=lambda _: verilog)

    assert not failures(gates)
    if tiny.name == "fea":
        # The check can fail: its keys are wide enough to lie in the parity bits too.
        assert failures(gates.replace("if (lanes[at]) bits", "if (0) bits"))
