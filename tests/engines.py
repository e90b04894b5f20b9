"""The engine as tests drive it. It is apart from `support`, which does not load numba."""

from tracker.engine.managed import ManagedTracker


class Engine(ManagedTracker):
    def receive(self, message, now):
        """One message at a time."""
        return super().receive([message], now)
