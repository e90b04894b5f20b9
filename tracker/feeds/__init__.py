"""Tables, device lines and streams, turned into range messages."""
