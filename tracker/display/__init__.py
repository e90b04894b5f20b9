"""What people and monitors look at: the terminal, plots, the map and metrics."""
