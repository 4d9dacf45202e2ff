"""Accuracy against memory, beside simpler methods."""
