"""Packets to findings: what the host sides of the cores share."""
