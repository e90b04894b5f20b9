"""Live links to devices."""
