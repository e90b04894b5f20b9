"""How the state changes between measurements."""
