"""The part of a status that says where things are, as the site states it."""

import msgspec

from tracker.protocol import Json
from tracker.site.model import Sensor, Site


def layout_of(site: Site) -> Json:
    return {
        "site": stated_keys(site),
        "sensors": {name: placing_of(each) for name, each in site.sensors.items()},
    }


def without_health(layout: Json) -> Json:
    """As a status, for fixes that were stored without one."""
    sensors = {name: each | {"state": "unknown"} for name, each in layout["sensors"].items()}
    return layout | {"sensors": sensors}


def stated_keys(site: Site) -> Json:
    zones = {name: _stated(each) for name, each in site.fixed_zones.items()}
    moving = {name: _stated(each) for name, each in site.zones.items() if name not in zones}
    stated = {
        "target_height": site.target_height,
        "bounds": site.bounds,
        "origin": site.origin,
        "plan": site.plan,
        "extent": site.extent,
        "zones": zones or None,
        "moving_zones": moving or None,
        "bodies": {name: list(each.tags) for name, each in site.bodies.items()} or None,
        "floors": {name: _stated(each) for name, each in site.floors.items()} or None,
    }
    return dict(msgspec.to_builtins({key: value for key, value in stated.items() if value is not None}))


def placing_of(sensor: Sensor) -> Json:
    turned = {} if sensor.facing is None else {"facing": sensor.facing, "tilt": sensor.tilt}
    return {"position": sensor.position, **turned}


def _stated(settings: msgspec.Struct) -> Json:
    return {key: value for key, value in msgspec.structs.asdict(settings).items() if value}
