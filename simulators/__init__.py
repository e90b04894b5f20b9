"""Simulated sensors and targets, for demos, tests and benchmarks."""
