"""One small parser for each kit. Nothing here reads or writes."""
