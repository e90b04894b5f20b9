from tests.support import json_lines

SITE = """
[sensors]
A = { position = [0, 0], facing = 0 }
"""
TABLE = """time,sensor,range,azimuth_deg
0.0,A,5,20
0.1,A,5,(20)
0.2,A,5,n/a
0.3,A,5,20
"""


def test_an_angle_that_is_no_number_is_reported_and_its_range_is_kept(command, write):
    done = command("tracker", "replay", write("run.csv", TABLE), "--site", write("aimed.toml", SITE))
    (warning,) = (line for line in json_lines(done.log) if line["event"] == "skipped")
    assert (warning["reason"], warning["lines"]) == ("the azimuth is not a number", [3])
    assert ["position" in fix for fix in json_lines(done.out)] == [True, False, False, True]
