from tests.support import json_lines

SITE = """
[sensors]
A = { position = [0, 0], facing = 0 }
"""
TABLE = """time,sensor,range,azimuth_deg
0.0,A,5,20
1.0,A,5,(20)
2.0,A,5,20
3.0,A,5,n/a
"""


def test_an_angle_that_is_no_number_is_reported_and_its_range_is_kept(command, write):
    done = command("tracker", "replay", write("run.csv", TABLE), "--site", write("aimed.toml", SITE))
    (warning,) = (line for line in json_lines(done.log) if line["level"] == "warning")
    assert (warning["reason"], warning["lines"]) == ("the azimuth is not a number", [3])
    assert ["position" in fix for fix in json_lines(done.out)] == [True, False, True, False]
