"""Binary frames in a stream of bytes, each turned into a line of hex, so that all devices give text."""

import re

from tracker.devices.kits import linktrack

_START = re.compile(linktrack.HEADER.pattern + rb"|\x55\Z")
_HEAD = 4  # bytes that tell a frame's size


class Framer:
    """Other bytes pass through. Only those that may begin a frame are held back."""

    def __init__(self) -> None:
        self.frames = 0
        self._held = b""

    def take(self, data: bytes, is_last: bool = False) -> bytes:
        data = self._held + data
        parts = []
        given = searched = 0
        end = len(data)
        while found := _START.search(data, searched):
            at = found.start()
            size = linktrack.frame_size(data[at : at + _HEAD]) if at + _HEAD <= len(data) else _HEAD
            searched = at + 1
            if at + size > len(data):
                if not is_last:
                    end = at
                    break
            elif size and linktrack.is_whole(frame := data[at : at + size]):
                parts += [data[given:at], b"\n", frame.hex(" ").encode(), b"\n"]
                given = searched = at + size
                self.frames += 1
        self._held = data[end:]
        return b"".join([*parts, data[given:end]])
