"""A message becomes rows that say their kind."""
