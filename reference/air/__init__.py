"""Air Sketch in software."""
