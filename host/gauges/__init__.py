"""From each core's load counters to a verdict. `benchmarks/load.py` calibrates them."""
