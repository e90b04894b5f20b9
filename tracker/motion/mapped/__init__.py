"""The site's map of errors as the track uses it: what it expects at a place, and how far that still holds."""
