"""A file for each kind of measurement. The rest of the track asks `kinds.py`, and knows none of them."""
