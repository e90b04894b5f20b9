"""The site: its sensors, its shape and its place on the Earth."""
