"""GapFilter in software."""
