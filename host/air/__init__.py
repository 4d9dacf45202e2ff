"""The host side of Air Sketch: measuring a capture, listening to a board, and their findings."""
