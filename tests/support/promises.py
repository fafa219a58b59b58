"""Check a pyramid against its source."""

from meshlod import build_pyramid
from meshlod.pyramid import levels, welding
from meshlod.pyramid.options import PyramidOptions
from support.oracle import assert_viewer_rules, decode, hausdorff, open_edges


def assert_promises(source, **options):
    """Faithful, closed, honest and complete. Gives the decoded levels."""
    bits = options.get("bits", 16)
    decoded = decode(build_pyramid(source.vertices, source.faces, **options), bits)
    assert_viewer_rules(decoded, bits)
    if "max_error" in options:
        assert decoded[0].scale <= PyramidOptions(max_error=options["max_error"]).max_error_nm
    else:
        # The corner of a sliver that stands for a sub-step part can lie 1.12 steps away.
        step = decoded[0].step.max()
        assert hausdorff(source, decoded[0].world, above=step) <= 1.12 * step
    closed = not len(open_edges(source))
    for level in decoded:
        assert hausdorff(source, level.world, above=level.scale) <= 1.1 * level.scale
        assert not (closed and len(open_edges(level.lattice)))
    return decoded


def use_small_tiles(monkeypatch, triangles):
    """Make a small mesh go the way of a large one."""
    monkeypatch.setattr(welding, "TILE_TRIANGLES", triangles)
    monkeypatch.setattr(levels, "GROUP_TRIANGLES", triangles)
