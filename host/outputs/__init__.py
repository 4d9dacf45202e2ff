"""Findings, written out for people and for programs: a file for each format."""
