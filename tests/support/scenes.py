"""Open a scene as the commands do."""

import numpy as np
import pytest

from meshlod.precomputed.properties import SegmentProperties
from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.opening import open_scene
from meshlod_tasks.view.state import hosted_state
from support.datasets import write_dataset
from support.segmentations import BOXES, COLOURS, OFFSET, VOXEL_SIZE, box_segment


def scene_of(datasets, warnings=None, **choices):
    """Any warning fails the test, unless there is a list for them."""
    return open_scene(Choices.of(datasets, None, **choices), "view", _warn(warnings))


def state_of(datasets, warnings=None, base="/", **choices):
    return hosted_state(scene_of(datasets, warnings, **choices), base, _warn(warnings))


def layers_of(datasets, **choices):
    return {layer["name"]: layer for layer in state_of(datasets, **choices)["layers"]}


def write_regions(folder):
    """The three boxes as an atlas. 997 holds them all, and 50, whose parent has no mesh, holds 2 and 3."""
    boxes = BOXES | {50: ((16, 2, 2), (30, 22, 14)), 997: ((0, 0, 0), (32, 24, 16))}
    texts = {
        "color": COLOURS,
        "acronym": {50: "TH", 997: "root"},
        "part_of": {1: "997", 50: "997/40", 2: "997/40/50", 3: "997/40/50"},
    }
    segments = {key: box_segment(*(np.add(box, OFFSET) * VOXEL_SIZE)) for key, box in boxes.items()}
    return write_dataset(
        folder, segments, None, SegmentProperties(list(boxes), {2: "Area, layer 2"}, strings=texts)
    )


def _warn(warnings):
    return pytest.fail if warnings is None else warnings.append
