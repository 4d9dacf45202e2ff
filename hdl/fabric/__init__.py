"""Headers in, events out."""
