"""Sockets: the service loop, its clients, its keys and its recordings."""
