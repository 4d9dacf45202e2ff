"""SF-Detector in software."""
