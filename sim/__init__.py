"""Simulation of the exported Verilog: cocotb benches and the compiled replay."""
