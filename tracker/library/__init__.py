"""The functions that users call from Python, and their results."""
