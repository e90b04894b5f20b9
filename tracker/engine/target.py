"""Everything that the engine keeps about one target."""

import functools
import math
from collections.abc import Callable

from tracker.engine.epoch import Epoch
from tracker.engine.gauge import Gauge
from tracker.engine.grouping import Grouper, Rules
from tracker.engine.intake import Intake
from tracker.engine.memory import Memory
from tracker.engine.pace import Sleep
from tracker.engine.zones import Sides


class Target:
    __slots__ = (
        "due",
        "gauge",
        "grouper",
        "intake",
        "is_stamped",
        "memory",
        "name",
        "seq",
        "sleep",
        "unread",
        "zones",
    )

    def __init__(
        self,
        name: str,
        rules: Rules,
        memory: Memory,
        sleep: Sleep,
        schedule: Callable[["Target", Epoch], None],
    ) -> None:
        self.name, self.memory, self.sleep, self.seq = name, memory, sleep, 0
        self.unread: tuple[str, ...] = ()
        self.gauge: Gauge | None = None
        self.zones: Sides = {}
        self.is_stamped = False  # whether its times are its sensors' own, rather than those of arrival
        self.grouper = Grouper(rules, rules.pace(memory.unknowns), functools.partial(schedule, self))
        self.intake = Intake(rules, self.grouper)
        self.due = math.inf  # when it is next looked at: to be reported lost or, once it is, to be forgotten
