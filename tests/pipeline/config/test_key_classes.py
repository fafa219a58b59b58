"""Every config key is classed, so that a new one cannot let an update mix meshes of two settings."""

import pickle
from dataclasses import fields

import numpy as np
import pytest

from meshlod.config.keys import config_keys, load_config
from meshlod.config.scene import SceneOptions
from meshlod.config.settings import MESHING_KEYS, VOLUME_KEYS, Settings
from meshlod.errors import ConfigError

FIXED = """
space split_objects steps referential label_zero label_step bck_split graph_split graph_names ucf_mode
tube_radius tube_sides unit scale offset affine bits levels cell_size cell_triangles max_error weld_tolerance
box mip frame voxel_size smooth masks threshold components background
"""
"""They decide the meshes, and an update may not change them."""
FOLLOWED = """
sources label_files label_offsets scalar_files hierarchy voxels ids exclude_ids min_voxels mapping unmapped
parents detail table table_encoding id_column label_column table_sheet
"""
"""They decide which segments there are, or show in each segment's own stamp."""
HARMLESS = """
force_labels require_chunks retry_seconds requester_pays billing_project anonymous output unsharded sharding
link_volume overwrite rebuild prune allow_empty_source drop_properties workers memory scheduler cluster
worker_timeout part dry_run report report_html json quiet view
"""
"""They change no mesh."""


def test_every_key_is_in_exactly_one_class():
    scene = [option.name for option in fields(SceneOptions)]
    classed = [*FIXED.split(), *FOLLOWED.split(), *HARMLESS.split(), *scene]
    assert sorted(classed) == sorted({key.partition(".")[0] for key in config_keys()})


def test_an_update_compares_exactly_the_fixed_keys():
    compared = Settings().to_json().keys() - (VOLUME_KEYS - MESHING_KEYS) - {"algorithm", "voxel_grid"}
    assert compared == set(FIXED.split())


@pytest.mark.parametrize(
    "given", ["1,2, 3", ["1", "2,3"], [1, 2, 3], range(1, 4), np.arange(1, 4), [np.uint64(1), 2.0, "3"]]
)
def test_ids_in_any_spelling(given):
    assert load_config(None, {"exclude_ids": given}).settings().volume.exclude_ids == (1, 2, 3)


def test_files_of_ids_and_mappings_count_from_the_config(tmp_path):
    (tmp_path / "c.yaml").write_text("ids: [7, my ids.txt, '8,9']\nexclude-ids: no.csv\nmapping: m.csv\n")
    settings = load_config(tmp_path / "c.yaml").settings()
    assert settings.volume.ids == (7, str(tmp_path / "my ids.txt"), 8, 9)
    assert settings.volume.exclude_ids == (str(tmp_path / "no.csv"),)
    assert settings.volume.mapping == str(tmp_path / "m.csv")
    assert str(tmp_path) not in repr(settings.to_json())


def test_long_lists_of_ids_reach_neither_the_record_nor_a_task():
    settings = load_config(None, {"ids": range(1, 20_000)}).settings()
    assert len(settings.volume.ids) == 19_999
    assert len(repr(settings.to_json())) < 2000
    assert len(pickle.dumps(settings.for_workers())) < 2000


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"ids": [8.6e17]}, "last digits are lost"),
        ({"ids": [1.5]}, "expected ids"),
        ({"exclude_ids": "0"}, "exclude_ids must be labels from 1"),
        ({"unmapped": "lose"}, "keep or drop"),
        ({"masks": True, "components": True}, "cannot both be set"),
        ({"components": True, "mapping": "m.csv"}, "cannot both be set"),
        ({"background": 2**64}, "background must be"),
    ],
)
def test_bad_values_are_refused(values, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config(None, values)
