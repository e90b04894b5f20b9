"""The compiled step, with a file for each stage. `loop.py` runs them in order."""
