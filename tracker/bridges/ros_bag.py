"""Fixes as an MCAP bag of the ROS 2 messages that the forwarder publishes."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tracker.bridges.ros_messages import nanoseconds, publications
from tracker.errors import import_extra
from tracker.protocol import Fields, Json
from tracker.site.model import Origin


def write_bag(
    fixes: Iterable[Fields], stream: BinaryIO, origin: Callable[[], Origin | None], beside: Path
) -> None:
    """The library writes a folder, which is made `beside` the bag's own place and then removed."""
    bags, types = (import_extra(f"rosbags.{name}", "ros") for name in ("rosbag2", "typesys"))
    store, connections = types.get_typestore(types.Stores.ROS2_HUMBLE), {}
    with tempfile.TemporaryDirectory(dir=beside.resolve().parent, prefix=".") as folder:
        with bags.Writer(Path(folder, "bag"), version=8, storage_plugin=bags.StoragePlugin.MCAP) as writer:
            for fix in fixes:
                for topic, kind, message in publications(dict(fix), origin()):
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, kind, typestore=store)
                    data = store.serialize_cdr(_typed(store, kind, message), kind)
                    writer.write(connections[topic], nanoseconds(fix.get("track", fix)["time"]), data)
        with open(next(Path(folder, "bag").glob("*.mcap")), "rb") as written:
            shutil.copyfileobj(written, stream)


def _typed(store: Any, kind: str, message: Json) -> Any:
    fields = {}
    for name, (_, detail) in store.fielddefs[kind][1]:
        value = message[name]
        if isinstance(value, dict):
            value = _typed(store, detail, value)
        elif isinstance(value, list):
            value = (
                [_typed(store, detail[0][1], each) for each in value]
                if isinstance(value[0], dict)
                else np.array(value)
            )
        fields[name] = value
    return store.types[kind](**fields)
