"""cocotb benches, and the drivers, monitors and scoreboard that they share."""
