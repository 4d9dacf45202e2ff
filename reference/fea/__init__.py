"""FEA-Sketch in software."""
