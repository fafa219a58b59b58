"""Open a scene as the commands do."""

import pytest

from meshlod_tasks.view.choices import Choices
from meshlod_tasks.view.opening import open_scene
from meshlod_tasks.view.state import hosted_state


def scene_of(datasets, warnings=None, **choices):
    """Any warning fails the test, unless there is a list for them."""
    return open_scene(Choices.of(datasets, None, **choices), _warn(warnings))


def state_of(datasets, warnings=None, base="/", **choices):
    return hosted_state(scene_of(datasets, warnings, **choices), base, _warn(warnings))


def _warn(warnings):
    return pytest.fail if warnings is None else warnings.append
