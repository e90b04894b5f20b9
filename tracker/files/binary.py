"""Files that are not text, told by their first bytes, with the way to get text out of each."""

import re

from tracker.devices.framing import Framer

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_ROS_2 = "play it, and save `ros2 topic echo --csv TOPIC` with a header line"
_KINDS = {
    rb"#ROSBAG V": "a ROS 1 bag: export a topic with `rostopic echo -b FILE -p TOPIC > ranges.csv`",
    rb"\x89MCAP": f"an MCAP file, such as a ROS 2 bag: {_ROS_2}",
    rb"SQLite format 3\x00": f"an SQLite database: export a table as CSV or, if it is a ROS 2 bag, {_ROS_2}",
    rb"MATLAB \d\.\d MAT-file|Octave-1-[LB]": "a MATLAB file: export it as CSV with `writetable`",
    rb"\x93NUMPY|PK\x03\x04.{26}[^\x00]{1,200}\.npy": "a NumPy file: export it as CSV with `numpy.savetxt`",
    rb"\x89HDF\r\n": "an HDF5 file: read it with h5py or pandas, and save it as CSV",
    rb"PAR1\x15": "a Parquet file: export it with `pandas.read_parquet(FILE).to_csv(...)`",
    rb"ARROW1\x00": "an Arrow file: export it with `pandas.read_feather(FILE).to_csv(...)`",
    rb"\x80[\x04\x05]\x95": "a Python pickle: load it where it was made, and save it as CSV",
    rb"PK\x03\x04": "a workbook or zip archive: save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed: unpack it first",
}


def known_kind(start: bytes) -> str | None:
    return next((kind for magic, kind in _KINDS.items() if re.match(magic, start, re.DOTALL)), None)


def holds_frames(start: bytes) -> bool:
    """Whether it is a capture of a kit's binary output. One frame could be chance."""
    framer = Framer()
    framer.take(start, is_last=True)
    return framer.frames > 1


def looks_binary(start: bytes) -> bool:
    """A serial log may begin with noise too, so this is no reason not to try reading it."""
    return len(_CONTROL.findall(start)) > max(len(start) / 20, 4)
