"""Building blocks that every core can use."""
