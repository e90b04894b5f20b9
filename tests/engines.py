"""The engine as tests drive it. It is apart from `support`, which does not load numba."""

from tracker.engine import engine
from tracker.engine.messages import messages_of


class Engine(engine.Engine):
    """Each call returns its fixes as messages."""

    def receive(self, message, now):
        return self.receive_all([message], now)

    def receive_all(self, messages, now):
        super().receive(messages, now)
        return messages_of(self.solve())

    def tick(self, now):
        super().tick(now)
        return messages_of(self.solve())

    def flush(self):
        super().flush()
        return messages_of(self.solve())

    def review(self, now, final=False):
        self.diagnosis.review(now, final)
