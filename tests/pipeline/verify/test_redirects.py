"""A browser checks CORS on every step of a redirect."""

import pytest

from meshlod.dataset import open_dataset
from meshlod.precomputed.properties import SegmentProperties
from meshlod.verify.web import check_server
from support.datasets import octahedron, write_dataset
from support.web import static_server

VIEWER = "https://viewer.example"


@pytest.mark.parametrize(
    ("front", "back", "fault"),
    [
        ("*", "*", None),
        (VIEWER, "*", None),
        (None, "*", "is missing in the redirect from {front}"),
        ("*", None, "is missing at {back}"),
        ("*", VIEWER, "after a redirect to another host, it must be *"),
    ],
)
def test_each_step_must_allow_the_viewer(tmp_path, front, back, fault):
    write_dataset(tmp_path, {5: octahedron()}, None, SegmentProperties([5]))
    with (
        static_server(tmp_path, cors=back) as back,
        static_server(tmp_path, cors=front, redirect=back) as front,
    ):
        findings = list(check_server(open_dataset(front), VIEWER))
    assert [finding.check for finding in findings] == (["http-cors"] * 3 if fault else [])
    assert all(fault.format(front=front, back=back) in finding.message for finding in findings)
