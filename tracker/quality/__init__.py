"""How far a fix can be trusted, and which sensor is to blame when it cannot."""
