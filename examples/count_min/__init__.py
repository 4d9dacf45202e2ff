"""A Count-Min sketch of two rows, as a core that is registered from outside flowsketch."""
