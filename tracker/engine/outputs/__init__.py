"""Fix records gain their zones and `wgs84`, and become messages."""
