"""AF-Detector in software."""
