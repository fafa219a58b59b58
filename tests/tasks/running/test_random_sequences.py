"""Whatever is done in whatever order, the user's files stay as they are and what is published verifies."""

import json
import os
import random
from pathlib import Path

import pytest

from meshlod import open_dataset
from meshlod.errors import ConfigError
from meshlod.storage import open_store
from meshlod_tasks.running import run
from support.buckets import bucket, gcs, s3  # noqa: F401
from support.kills import killed_after
from support.runs import leftovers
from support.shapes import sphere, write_mesh
from support.stored import assert_verifies

NAMES = {"@type": "neuroglancer_segment_properties", "inline": {"ids": ["1", "99"], "properties": []}}
NAMES["inline"]["properties"].append({"id": "label", "type": "label", "values": ["one", "ninety-nine"]})
VOLUME = {"type": "segmentation", "scales": [], "segment_properties": "names"}
THEIRS = {"names/info": json.dumps(NAMES).encode(), "8_8_8/0.shard": b"voxels", "8_8_8/1.shard": b"more"}
PLANTED = ["mesh/notes.txt", "mesh/20", "mesh/21.index.bak", "mesh/abc.shard", "mesh/figures/info"]


class World:
    def __init__(self, rng, root, build, monkeypatch):
        self.rng, self.store, self._build, self.monkeypatch = rng, open_store(root), build, monkeypatch
        self.dest, self.layout = f"{root}/mesh", {"sharding": {"shard_bits": 1}}
        self.theirs, self.radii, self.clock, self.names = dict(THEIRS), {}, 0, {}
        self.broken_off = None
        for name, content in (THEIRS | {"info": json.dumps(VOLUME).encode()}).items():
            self.store.write(name, content)
        for _ in range(4):
            self.change_a_source()

    def change_a_source(self):
        segment, self.clock = self.rng.randrange(1, 7), self.clock + 1
        self.radii[segment] = self.clock
        os.utime(write_mesh(Path(f"meshes/{segment}.ply"), sphere(0, self.clock)), (self.clock, self.clock))

    def build(self, **keys):
        """Runs to the end, and checks that the dataset then is what the sources are."""
        if self.broken_off and self.broken_off.get("overwrite"):
            keys = {**keys, "overwrite": True, "rebuild": False}
        report = self._build("meshes", self.dest, **self.layout, **keys)
        self.broken_off, dataset = None, open_dataset(self.dest)
        assert report.ok and not leftovers(self.dest)
        assert {i: round(dataset.mesh(i).vertices.max() / 0.85065) for i in self.radii} == self.radii
        if keys.get("prune") or keys.get("overwrite"):
            assert dataset.ids() == sorted(self.radii)
        kept = () if keys.get("overwrite") else dataset.ids()
        self.names = {segment: name for segment, name in self.names.items() if segment in kept}
        assert self.names.items() <= dataset.properties.labels.items()

    def update(self):
        self.change_a_source()
        self.build()

    def remove_a_source(self):
        if len(self.radii) > 1:
            segment = self.rng.choice(sorted(self.radii))
            del self.radii[segment]
            os.unlink(f"meshes/{segment}.ply")

    def prune(self):
        self.remove_a_source()
        self.build(prune=True)

    def overwrite(self):
        self.layout = self.rng.choice([{"sharding": {"shard_bits": 1}}, {"unsharded": True, "sharding": {}}])
        self.layout["bits"] = self.rng.choice([10, 16])
        self.build(overwrite=True)

    def name(self):
        segment = self.rng.choice(sorted(self.radii))
        Path("names.csv").write_text(f"id,label\n{segment},name {self.clock}\n")
        self.names.pop(segment, None)
        self.build(table="names.csv")
        self.names[segment] = f"name {self.clock}"

    def link(self):
        self.build(link_volume=self.store.url)

    def plant(self):
        self.build()
        name = self.rng.choice(PLANTED)
        self.theirs[name] = b"mine"
        self.store.write(name, b"mine")

    def aim_at_the_voxels(self):
        with pytest.raises(ConfigError):
            self._build("meshes", f"{self.store.url}/8_8_8", overwrite=True)

    def kill(self):
        self.change_a_source()
        keys = self.broken_off or self.rng.choice(
            [{}, {"rebuild": True}, {"overwrite": True}, {"prune": True}]
        )
        if keys.get("prune"):
            self.remove_a_source()
        with killed_after(self.monkeypatch, type(self.store), self.rng.randrange(25)):
            self._build("meshes", self.dest, **self.layout, **keys)
        self.broken_off = keys
        self.names = {} if keys.get("overwrite") else {i: n for i, n in self.names.items() if i in self.radii}

    def two_at_once(self):
        step, refused = self.rng.choice(["encode_groups", "publish"]), []
        original = getattr(run, step)

        def interrupted(*arguments):
            with pytest.raises(ConfigError, match="another meshlod run") as refusal:
                self._build("meshes", self.dest, overwrite=True, bits=10)
            refused.append(refusal)
            return original(*arguments)

        with self.monkeypatch.context() as patch:
            patch.setattr(run, step, interrupted)
            self.update()
        assert refused

    def check(self):
        assert {name: self.store.read(name) for name in self.theirs} == self.theirs
        info = json.loads(self.store.read("info"))
        assert b"ninety-nine" in self.store.read(f"{info['segment_properties']}/info")
        # An unsharded segment is two files, so a kill can fall between them.
        if self.store.stat("mesh/info") and (self.broken_off is None or not self.layout.get("unsharded")):
            assert_verifies(self.dest, planted=[name.removeprefix("mesh/") for name in self.theirs])


STEPS = ["update", "prune", "overwrite", "name", "link", "plant", "aim_at_the_voxels", "two_at_once"]


@pytest.mark.parametrize(("where", "seed"), [*(("folder", seed) for seed in range(4)), ("s3", 4), ("s3", 5)])
def test_random_sequences(request, build, tmp_path, monkeypatch, where, seed):
    rng = random.Random(seed)
    root = str(tmp_path / "volume") if where == "folder" else f"{request.getfixturevalue('s3').url}/volume"
    world = World(rng, root, build, monkeypatch)
    steps = (STEPS + ["kill"] * 4) * (2 if where == "folder" else 1)
    rng.shuffle(steps)
    for step in [*steps, "build"]:
        getattr(world, step)()
        world.check()
