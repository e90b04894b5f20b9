"""The engine as tests drive it. It is apart from `support`, which does not load numba."""

from tracker.engine import targets


class Engine(targets.Engine):
    """Its fixes are maps, as a subscriber sees them."""

    def receive(self, message, now):
        return [fix.fields for fix in super().receive(message, now)]

    def tick(self, now):
        return [fix.fields for fix in super().tick(now)]

    def flush(self, now):
        return [fix.fields for fix in super().flush(now)]
