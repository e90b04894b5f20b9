"""A file for each kind of measurement. Each predicts it from the state, and gives its gradient."""
