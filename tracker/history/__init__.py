"""A site's past, in SQLite: where each target was, and its visits to the zones."""
