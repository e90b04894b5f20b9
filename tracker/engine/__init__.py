"""Messages and the time go in, fixes come out. Nothing here has a socket or reads a clock."""
