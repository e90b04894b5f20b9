"""Subscribers that pass fixes on to other systems."""
