"""What is probably wrong with a site, with a file for each kind of problem."""
