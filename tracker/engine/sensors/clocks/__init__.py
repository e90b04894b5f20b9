"""Sensors' clocks that run free, and the references that put them in step."""
