"""Messages and batches become rows, and each target's rows become rounds."""
