"""What the engine knows of each sensor."""
