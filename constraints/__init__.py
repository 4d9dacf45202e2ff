"""Parts, pins and clocks."""
