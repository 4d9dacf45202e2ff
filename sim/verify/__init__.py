"""The cocotb runs of `flowsketch verify`, whose stimulus is made for any parameters."""
