import numpy as np
import pytest

from meshlod.errors import InputError
from support import neuro_writers as write
from support.neuro_reading import saved, surfaces
from support.shapes import sphere
from support.surface_checks import area, topology, volume

ORDERS = [None, "<", ">"]
BALL = sphere(1, 10.0)
SQUARE = np.array([[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0]], float)


@pytest.mark.parametrize("minus", [True, False])
def test_tm_reads_with_or_without_the_minus_sign(tmp_path, minus):
    (surface,) = surfaces(saved(tmp_path, "a.tm", write.loni_tm(BALL.vertices, BALL.faces, minus)))
    assert surface.unit == "um"
    np.testing.assert_array_equal(surface.mesh.faces, BALL.faces)


def test_tm_takes_the_numbers_that_scanf_takes(tmp_path):
    text = b"+3 01\n.5 -0. 1E1\n+2.e0 0x1.8p1 1e+01\n 010 0 10\n+1 002 -3"
    (surface,) = surfaces(saved(tmp_path, "a.tm", text))
    assert surface.mesh.vertices.tolist() == [[0.5, 0, 10], [2, 3, 10], [10, 0, 10]]
    assert surface.mesh.faces.tolist() == [[0, 1, 2]]


UCF = write.loni_ucf([[SQUARE], [SQUARE + np.array([0, 0, 4])]])


@pytest.mark.parametrize(
    "data",
    [
        UCF,
        UCF.replace(b"level number", b"level_number"),
        b"# traced <by hand>\n# twice\n" + UCF,
        UCF.replace(b"=>\n", b"=> ").upper(),
        UCF.replace(b"256\n", b"256 256\n"),
        UCF.removesuffix(b"<end>\n"),
        UCF.replace(b"<end of level>", b"<point_num=>\n0\n<contour_data=>\n<end of level>"),
    ],
)
def test_ucf_dialects(tmp_path, data):
    (surface,) = surfaces(saved(tmp_path, "a.ucf", data))
    assert (surface.unit, volume(surface.mesh)) == ("um", pytest.approx(24))
    assert "UCF mode stack (detected" in surface.notes[0]


def test_the_further_columns_of_a_ucf_become_numbers(tmp_path):
    levels = [[np.c_[SQUARE + np.array([0, 0, z]), [z] * 4, [7] * 4]] for z in (0, 4)]
    (surface,) = surfaces(saved(tmp_path, "a.ucf", write.loni_ucf(levels)))
    assert surface.numbers == {"attribute_1": 2, "attribute_2": 7}
    assert volume(surface.mesh) == pytest.approx(24)


@pytest.mark.parametrize("ends_are_sizes", [False, True])
@pytest.mark.parametrize("colour_flag", [0, 1, 2])
@pytest.mark.parametrize("order", ORDERS)
def test_mni_polygons_in_every_form(tmp_path, order, colour_flag, ends_are_sizes):
    data = write.mni_object(BALL.vertices, BALL.faces, order, False, colour_flag, ends_are_sizes)
    (surface,) = surfaces(saved(tmp_path, "a.obj", data))
    assert surface.unit == "mm"
    np.testing.assert_allclose(surface.mesh.vertices, BALL.vertices, atol=1e-5)
    np.testing.assert_array_equal(surface.mesh.faces, BALL.faces)


@pytest.mark.parametrize("order", ORDERS)
def test_an_mni_file_of_lines_and_mixed_polygons(tmp_path, order):
    lines = write.mni_object(SQUARE, [[0, 1, 2], [0, 3]], order, lines=True, colour_flag=1)
    path = saved(tmp_path, "a.obj", lines + write.mni_object(SQUARE, [[0, 1, 2, 3], [0, 1, 2]], order))
    tubes, polygons = surfaces(path, tube_radius=0.1, tube_sides=4)
    assert (tubes.label, polygons.label) == ("a/0", "a/1")
    assert volume(tubes.mesh) == pytest.approx(8 * 0.02)
    assert area(polygons.mesh) == 9


def test_mni_lines_with_remarks(tmp_path):
    text = b"L 1 4  # width, points\n0 0 0\n1 0 0 # second\n1 1 0 0 1 0\n1\n0 .2 .2 .2 1\n5\n0 1 2 3 0\n"
    assert topology(surfaces(saved(tmp_path, "a.obj", text))[0].mesh) == (1, 1)


def test_wavefront_is_not_taken_for_mni(tmp_path):
    text = b"l 1 2\np 1\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n"
    assert surfaces(saved(tmp_path, "a.obj", text))[0].unit == "nm"


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        (
            "a.tm",
            b"3 1\n0 0 0\n1 0 0\n0 1 0\n0 1 -2\n",
            "line 5: expected a point's index, from 1 to 3, found '0'",
        ),
        ("a.tm", b"4000000000 1\n0 0 0\n", "expected 12,000,000,000 values for the points, found 3"),
        ("a.tm", b"3 1\n0,5 0 0\n1 0 0\n0 1 0\n1 2 -3\n", "line 2: .*not a comma"),
        ("a.ucf", UCF.replace(b"=>\n4\n", b"=>\n3\n"), "the 3 points that <point_num=> declares, found 4"),
        ("a.ucf", UCF.replace(b"2 3 0\n", b"2 3\n"), "line 20: expected 3 numbers for a point, found 2"),
        (
            "a.ucf",
            UCF.replace(b"<levels>\n2", b"<levels>\n3"),
            "the 3 levels that <levels> declares, found 2",
        ),
        ("a.ucf", UCF[: UCF.rindex(b"<end of")], "expected <end>, found the end of the file"),
        ("a.ucf", UCF.replace(b"2 3 0", b"2 nan 0"), "point 2 has a NaN"),
        ("a.obj", write.mni_object(BALL.vertices, BALL.faces, ">")[:-3], "the indices.*big-endian"),
        ("a.obj", write.mni_object(SQUARE, [[0, 9, 1]], lines=True), "out of range: 9"),
        ("a.obj", b"P 0.3 0.3 0.4 10 1 -320\n", "compressed form"),
        ("a.obj", b'M 0 1 1 1 1 1 0 0 0 -1 -1 "x"\n', "MNI marker"),
    ],
)
def test_damage_is_refused_with_place_and_cause(tmp_path, name, data, message):
    with pytest.raises(InputError, match=message):
        surfaces(saved(tmp_path, name, data))
