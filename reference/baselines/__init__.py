"""Simpler methods, to hold the cores against at equal memory. Their hashes are ideal."""
