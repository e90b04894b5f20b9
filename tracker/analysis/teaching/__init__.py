"""Teaching a map of errors from a walk whose path is known."""
