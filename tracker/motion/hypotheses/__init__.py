"""Where else the target could be, judged by the recent raw measurements alone."""
