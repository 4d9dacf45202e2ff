"""Frames in, headers out."""
