"""Lengths as users write them."""

import pytest

from meshlod import ConfigError
from meshlod.pyramid.options import PyramidOptions


@pytest.mark.parametrize(
    ("text", "nanometres", "voxels"),
    [
        ("40nm", 40, None),
        (" 0.5 UM", 500, None),
        (".5\u00b5m", 500, None),
        ("1e-3mm", 1000, None),
        ("0.5voxel", None, 0.5),
        ("2 voxels", None, 2),
        (None, None, None),
    ],
)
def test_max_error_is_a_length_with_its_unit(text, nanometres, voxels):
    options = PyramidOptions(max_error=text)
    assert (options.max_error_nm, options.max_error_voxels) == (nanometres, voxels)
    assert PyramidOptions(max_error=options.max_error) == options


def test_two_spellings_of_a_length_are_one_setting():
    assert PyramidOptions(weld_tolerance="0.07um") == PyramidOptions(weld_tolerance="70 nm")


@pytest.mark.parametrize(
    ("key", "text", "advice"),
    [
        ("max_error", 40, "needs a unit .* write 40nm"),
        ("max_error", "0.5", r"write 0\.5nm"),
        ("max_error", "40 feet", "must be a number with its unit"),
        ("max_error", "nannm", "must be a number with its unit"),
        ("max_error", "-3nm", "above 0"),
        ("max_error", "1e999nm", "above 0"),
        ("weld_tolerance", "1voxel", r"weld_tolerance must be .*\(nm, um, mm or m\)"),
    ],
)
def test_a_bad_length_is_refused_with_advice(key, text, advice):
    with pytest.raises(ConfigError, match=advice):
        PyramidOptions(**{key: text})
