"""Offline fits: scoring, calibration and the survey."""
