"""What a message measures, where that is more than plain ranges."""

from tracker.engine.copies import Ranges
from tracker.engine.emissions import RELATIVE, Emissions, kind_of
from tracker.engine.epoch import Epoch, Places
from tracker.protocol import MEASUREMENTS, Json, RangeMessage, Rejected
from tracker.site.model import Site


def values_of(message: RangeMessage, site: Site, emissions: Emissions) -> Ranges:
    """Afterwards the message has `ranges`, unless it holds arrival times. Raises Rejected."""
    if message.arrivals or message.arrival_ticks or message.differences:
        if message.ranges or message.flight_times:
            raise Rejected("invalid", "a message holds ranges or arrivals, not both")
        emissions.check(message, kind_of(message))
        message.ranges = None
        return dict(message.values)
    flights, speed = message.flight_times or {}, site.propagation_speed
    is_marker = message.complete and any(getattr(message, key) is not None for key in MEASUREMENTS)
    message.ranges = {sensor: speed * seconds for sensor, seconds in flights.items()} | (message.ranges or {})
    if not (message.ranges or is_marker or message.height is not None):
        raise Rejected("no_ranges", f"none of {', '.join(MEASUREMENTS)} has an entry")
    return message.ranges


def complete_places(message: RangeMessage, site: Site) -> Places:
    """Give the message's `positions` the site's number of coordinates. A missing z is the site's own."""
    message.positions = {
        name: (*place, *site.sensors[name].position[len(place) :])[: site.size]
        for name, place in (message.positions or {}).items()
        if name in site.sensors
    }
    return message.positions


def make_relative(epoch: Epoch, emissions: Emissions, track: Json | None) -> None:
    """Turn a closed epoch's arrivals or differences into metres. `track` is its target's last, if any."""
    time = (epoch.start + epoch.newest) / 2 if epoch.pairs else epoch.start  # pairs are measured in turn
    pairs = emissions.sound(epoch.pairs, track, time)
    epoch.arrivals, epoch.ranges = epoch.ranges, emissions.relative(epoch.kind, epoch.ranges, pairs)
    epoch.kind, epoch.extras, epoch.other_times = RELATIVE, (), None
    epoch.first_time = epoch.start = epoch.newest = time
