"""The filter over time."""
