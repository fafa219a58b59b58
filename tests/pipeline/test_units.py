import pytest

from meshlod.units import NANOMETRES, unit_spelled


@pytest.mark.parametrize(
    ("word", "nanometres"),
    [
        ("nm", 1),
        ("\u00b5m", 1e3),
        ("\u03bcm", 1e3),
        ("\\u00B5m", 1e3),
        ('"Microns"', 1e3),
        ("millimeter", 1e6),
        ("Metres", 1e9),
        ("\u00c5", 0.1),
        ("\u00c5ngstr\u00f6m", 0.1),
        ("inches", 2.54e7),
    ],
)
def test_spellings(word, nanometres):
    assert NANOMETRES[unit_spelled(word)] == nanometres


@pytest.mark.parametrize("word", ["", "pixel", "voxel", "ms", "furlong", None])
def test_what_is_no_length(word):
    assert unit_spelled(word) is None
