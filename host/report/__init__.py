"""The results of a run: for a terminal, as data, and as a page."""
