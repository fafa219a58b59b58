from collections import Counter

import numpy as np
import pytest

from meshlod.errors import InputError
from meshlod.parsing import tokens
from meshlod.parsing.text import narrow, quoted
from meshlod.parsing.tokens import Tokens
from meshlod.sources.surfacing import polygons


@pytest.fixture(params=["numpy", "compiled"])
def parser(request, monkeypatch):
    monkeypatch.setattr(tokens, "COMPILE_FROM", 1 if request.param == "compiled" else 10**9)
    monkeypatch.setattr(tokens, "_BATCH", 1000)


def test_numbers_are_rounded_as_python_rounds_them(parser):
    rng = np.random.default_rng(0)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-30, 30, 3000)
    words = [form % value for form in ("%.6f", "%+.8E", "%.15g", "%.17g") for value in values]
    words += ["1.", ".5", "-0", "007", "1e5", "1e-400", "0." + "0" * 40 + "1"]
    assert Tokens(" ".join(words).encode()).floats(len(words), "x").tolist() == list(map(float, words))


def test_the_forms_of_scanf_and_fortran(parser):
    assert Tokens(b"0x1.8p1 1.5D+02 -inf").floats(3, "x").tolist() == [3, 150, -np.inf]
    assert Tokens(b"+3 4.0 1e2").integers(3, "x").tolist() == [3, 4, 100]


@pytest.mark.parametrize("word", ["1.2.3", "-", "+", ".", "1e", "1e+", "e5", "1_0", "1-2", "--1", "5mm", "é"])
@pytest.mark.parametrize("after", ["", " 4", "\n4 5"])
def test_what_is_no_number_is_refused_with_its_line(parser, word, after):
    for read in (Tokens.floats, Tokens.integers):
        text = Tokens(f"1 2\r\n\r\n3 {word}{after}".encode())
        with pytest.raises(InputError, match="line 3: expected a number for x, found"):
            read(text, len(text), "x")


@pytest.mark.parametrize("word", [b"9" * 25, b"-" + b"9" * 25, b"1.5", b"nan"])
def test_an_integer_is_never_clamped_or_rounded(word):
    with pytest.raises(InputError, match="expected an integer"):
        Tokens(b"1 " + word).integers(2, "x")


def test_words_are_recognised_up_to_the_last_byte():
    text = Tokens(b"v vn V xv v")
    assert text.are(np.arange(6), b"v").tolist() == [True, False, True, False, True, False]


def test_binary_data_behind_a_magic_word_is_not_taken_for_utf16():
    data = b"binarDCBA" + np.arange(1, 200, dtype="<i2").tobytes()
    assert narrow(data) == data


def test_quoted_text_cannot_steer_a_terminal():
    assert quoted(b"\x1b[2J" + b"x" * 99) == "'\\x1b[2J" + "x" * 36 + "...'"


def outlines():
    rng = np.random.default_rng(1)
    for size in (4, 4, 4, 5, 6, 9, 9, 40, 300):
        angles = (np.arange(size) + rng.uniform(0, 0.9, size)) * 2 * np.pi / size
        yield np.column_stack([np.cos(angles), np.sin(angles)]) * rng.uniform(0.05, 1, (size, 1))
    comb = [
        (0, 0),
        (2, 0),
        (5, 0),
        (5, 3),
        (4, 3),
        (4, 1),
        (3, 1),
        (3, 3),
        (2, 3),
        (2, 1),
        (1, 1),
        (1, 3),
        (0, 3),
    ]
    for outline in (comb, [(0, 0), (2, 1), (4, 0), (2, 3)]):
        yield from (np.roll(outline, shift, axis=0) for shift in range(len(outline)))


@pytest.mark.parametrize("seed", range(6))
def test_concave_polygons_are_covered_once_in_any_plane(seed):
    frame = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0][:2]
    flat = list(outlines())
    sizes = np.array(list(map(len, flat)))
    mesh = polygons.triangulate(np.concatenate(flat) @ frame + 50, sizes, np.arange(sizes.sum()))
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a) @ np.cross(*frame) / 2
    expected = sum((x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2 for x, y in (p.T for p in flat))
    assert len(areas) == (sizes - 2).sum()
    assert np.abs(areas).sum() == pytest.approx(expected)
    assert areas.sum() == pytest.approx(expected)


def test_an_outline_that_crosses_itself_still_keeps_its_edges():
    points = np.random.default_rng(0).normal(size=(60, 3))
    faces = polygons.triangulate(points, np.array([60]), np.arange(60)).faces.tolist()
    edges = Counter(edge for a, b, c in faces for edge in ((a, b), (b, c), (c, a)))
    assert edges - Counter((b, a) for a, b in edges.elements()) == Counter(
        (n, (n + 1) % 60) for n in range(60)
    )


def test_a_concave_polygon_past_the_limit_is_refused():
    size = polygons.MAX_CONCAVE_CORNERS + 1
    with pytest.raises(InputError, match="the limit is 10,000"):
        polygons.triangulate(
            np.random.default_rng(0).normal(size=(size, 3)), np.array([size]), np.arange(size)
        )
