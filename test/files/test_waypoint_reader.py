import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from brt_planner import InputError
from brt_planner.files.waypoint_reader import read_waypoints

POINTS = [[10.5, 5.25, 1.5], [-3, 9, 2]]
PLAIN = "x,y,z\n10.5,5.25,1.5\n-3,9,2\n"
FORMS = {
    "plain": PLAIN.encode(),
    "no header": b"10.5,5.25,1.5\n-3,9,2",
    "spaces": b"# x y z\n  1.05e+01  5.25 1.5\n# 7 7 7\n -3 9 2 \n",
    "Excel in German": b"\xef\xbb\xbfsep=;\r\nX;Y;Z\r\n10,5;5,25;1,5\r\n-3;9;2\r\n;;\r\n",
    "Unicode text": PLAIN.replace(",", "\t").replace("-", "\u2212").encode("utf-16"),
    "quoted commas": b'x,y,z\n"10,5","5,25","1,5"\n-3,9,2\n',
    "a report": "Tournée 3, 2026\n\nNo,Name,North (m),East in m,z_m,yaw\n-,-,m,m,m,\n"
    '#1,"hall, west",5.25,10.5,1.5,90\n\n#2,café,9,-3,2,\nTotal,,14.25,7.5,3.5,\n'.encode("cp1252"),
    "a ROS export": b"t,vel.x,pose.position.x,pose.position.y,pose.position.z\n"
    b"0,1,10.5,5.25,1.5\n1,1,-3,9,2\n",
    "two joined": b"x,y,z\n10.5,5.25,1.5\nx,y,z\n-3,9,2\n",
    "a title and a margin": b"Route,,,\n,10.5,5.25,1.5\n,-3,9,2\n",
}
MISTAKES = {
    "": "no row with the numbers",
    "x,y,z\nTotal,2,3\n": "no row with the numbers",
    "x,y\n1,2\n": "line 1: 0 columns are named z",
    "x,y,z\n1,2,3\n4,,6\n": "line 3: y must be a finite number, not an empty value",
    "#REF!,2,3\n4,5,6\n": "line 1: x must be a finite number",
    "x,y,z\n1,5,2,5,3\n": "line 2: it has 5 cells",
    'x,y,z\n"1,234",2,3\n': "decimals or thousands",
    "x;y;z\n1.234;2,5;3\n": "decimals or thousands",
    "x (mm),y (mm),z (mm)\n1,2,3\n": "name them x, y, z, in metres",
    "x (in),y (in),z (in)\n1,2,3\n": "name them x, y, z, in metres",
    "x,y,z\nmm,mm,mm\n1,2,3\n": "line 2: x must be a finite number",
    "1,4,5\n2,6,7\n3,8,9\n": "not clear which columns",
    "1,2,3,4\n": "not clear which columns",
    "lat,lon,alt\n47.39,8.54,10\n": "latitude and longitude",
    "QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47.39\t8.54\t10\t1\n": "a ground station's mission",
    "1,2,3\n" * 200_000: "larger than the limit of 1 MB",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_points(tmp_path, form):
    (path := tmp_path / "route.csv").write_bytes(FORMS[form])
    assert read_waypoints(path, 3) == POINTS
    assert read_waypoints(path, 2) == [point[:2] for point in POINTS]


@pytest.mark.parametrize("text", MISTAKES, ids=range(len(MISTAKES)))
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text):
    (path := tmp_path / "route.csv").write_text(text)
    with pytest.raises(InputError, match=f"route.csv: .*{MISTAKES[text]}"):
        read_waypoints(path, 3)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(st.sampled_from([*'xy,;\t\n\n "#.-\0', "1", "2,5", "x,y\n", "1,2\n", "total"])))
def test_any_text_is_read_or_named(tmp_path_factory, pieces):
    (path := tmp_path_factory.getbasetemp() / "any.csv").write_text("".join(pieces))
    with contextlib.suppress(InputError):
        assert {len(point) for point in read_waypoints(path, 2)} == {2}
