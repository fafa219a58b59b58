"""Whatever befalls a volume and its dataset, in whatever order, nothing of the user's goes, and a build that
ends well and warns of nothing equals a fresh one."""

import json
import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from meshlod import open_dataset
from meshlod.errors import ConfigError, DatasetError
from meshlod.sources.pieces import blocks
from meshlod.storage.local import LocalStore
from meshlod_tasks.cli import main
from support.kills import killed_after
from support.runs import leftovers
from support.stored import assert_verifies, segment_bytes
from support.volume_builds import extract, warnings, write_volume  # noqa: F401

# ruff: noqa: F811

SHAPE, DEST = (32, 16, 16), Path("volume/mesh")
NAMES = {"@type": "neuroglancer_segment_properties", "inline": {"ids": ["999"], "properties": []}}
NAMES["inline"]["properties"].append({"id": "label", "type": "label", "values": ["their own"]})
HIERARCHY = "id,name,parent_id\n20,all,\n21,odd,20\n" + "".join(
    f"{n},r{n},{20 + n % 2}\n" for n in range(1, 7)
)
FIXED = [
    {},
    {"detail": "compact"},
    {"smooth": False},
    {"box": "160,0,0,180,16,16"},
    {"voxel_size": 5},
    {"threshold": 3},
    {"components": True},
    {"background": 2},
    {"masks": True},
]
"""An update may not change these."""
FREE = [
    {},
    {"mapping": "mapping.csv"},
    {"mapping": "mapping.csv", "unmapped": "drop"},
    {"parents": True, "table": "regions.csv"},
    {"ids": [1, 2, 3]},
    {"exclude_ids": [2]},
    {"min_voxels": 30},
    {"require_chunks": True},
]


class World:
    def __init__(self, rng, build, extract, monkeypatch):
        self.rng, self._build, self._extract, self.monkeypatch = rng, build, extract, monkeypatch
        self.voxels, self.fixed, self.free = np.zeros(SHAPE, np.uint64), {}, {}
        self.broken_off, self.compared = {}, 0
        self.theirs = {"volume/names/info": json.dumps(NAMES), "regions.csv": HIERARCHY}
        write_volume("volume", self.voxels, segment_properties="names")
        Path("volume/names").mkdir()
        for name, text in self.theirs.items():
            Path(name).write_text(text)
        for label in range(1, 7):
            self.edit(label)
        self.regroup()
        self.build()

    @property
    def keys(self):
        regrouped = self.fixed.keys() & {"threshold", "components", "masks", "background"}
        return {**self.fixed, **({} if regrouped else self.free), "voxels": True}

    def edit(self, label=None):
        low = [self.rng.randrange(side - 4) for side in SHAPE]
        self.voxels[tuple(slice(at, at + self.rng.randint(2, 9)) for at in low)] = (
            label or self.rng.randrange(7)
        )
        # Some of each label, and of each chunk, always stays.
        self.voxels[1:31:5, 1:4, 1:4] = np.arange(1, 7)[:, None, None]
        write_volume("volume", self.voxels, **json.loads(Path("volume/info").read_text()))

    def regroup(self):
        rows = "".join(
            f"{label},{self.rng.choice([0, 1, 2, 50])}\n" for label in self.rng.sample(range(2, 7), 3)
        )
        Path("mapping.csv").write_text("supervoxel_id,root_id\n1,1\n" + rows)

    def build(self, **keys):
        keys = {**self.broken_off, **keys}
        if keys.get("overwrite"):
            keys.pop("rebuild", None)
        try:
            report = self._build("volume", DEST, **self.keys, **keys)
        except DatasetError:  # A damaged shard is found when it is copied, and mended by the next run.
            report = self._build("volume", DEST, **self.keys, **keys)
        self.broken_off = {}
        assert report.ok and not leftovers(DEST)
        if not warnings(report):
            shutil.rmtree("fresh", ignore_errors=True)
            self._build("volume", "fresh", **{"detail": report.volumes[0].detail, **self.keys})
            fresh, ours = segment_bytes("fresh"), segment_bytes(DEST)
            assert fresh.items() <= ours.items() and len(ours) == len(fresh) + report.gone
            self.compared += 1
        return report

    def update(self):
        self.rng.choice([self.edit, self.regroup])()
        self.build()

    def choose(self):
        self.build()
        earlier, self.free = self.keys, self.rng.choice(FREE)
        if dropped := bool({"mapping", "parents"} & (earlier.keys() - self.keys.keys())):
            with pytest.raises(ConfigError, match="was given, and now is not"):
                self._build("volume", DEST, **self.keys, prune=True)
        before = set(open_dataset(DEST).ids())
        if prune := self.rng.random() < 0.5:
            before.clear()
        self.build(prune=prune, rebuild=dropped)
        assert before <= set(open_dataset(DEST).ids())

    def change_options(self):
        self.build()
        self.fixed = self.rng.choice([keys for keys in FIXED if keys.keys() - self.fixed.keys()])
        before = segment_bytes(DEST)
        with pytest.raises(ConfigError, match="other settings"):
            self._build("volume", DEST, **self.keys)
        assert segment_bytes(DEST) == before
        self.build(**self.rng.choice([{"rebuild": True, "prune": True}, {"overwrite": True}]))

    def unmount(self):
        self.build()
        before, keys = (
            segment_bytes(DEST),
            self.rng.choice([{"prune": True}, {"overwrite": True}, {"rebuild": True}]),
        )
        os.rename("volume/s", "away")
        self.rng.choice(
            [lambda: None, lambda: os.mkdir("volume/s"), lambda: os.symlink("nowhere", "volume/s")]
        )()
        with suppress(ConfigError):
            assert not self._build("volume", DEST, **self.keys, **keys).built
        assert segment_bytes(DEST) == before
        if os.path.islink("volume/s"):
            os.unlink("volume/s")
        os.replace("away", "volume/s")

    def kill(self):
        self.edit()
        keys = self.broken_off or self.rng.choice(
            [{}, {"rebuild": True}, {"overwrite": True}, {"prune": True}]
        )
        with killed_after(self.monkeypatch, LocalStore, self.rng.randrange(40)):
            self._build("volume", DEST, **self.keys, **keys)
        self.broken_off = keys if keys.get("overwrite") else {}

    def damage(self):
        self.build()
        ours = sorted(path for path in (DEST / ".meshlod/pieces").rglob("*") if path.is_file())
        for path in self.rng.sample(ours, 2):
            raw, time = bytearray(path.read_bytes()), path.stat().st_mtime_ns
            raw[self.rng.randrange(len(raw))] ^= 0xFF
            path.write_bytes(self.rng.choice([raw, raw[: len(raw) // 2], b""]))
            os.utime(path, ns=(time, time))
        ids = self.build(prune=True).segments
        self.rng.choice(sorted(DEST.glob("*.shard"))).unlink()
        assert self.build(prune=True).segments == ids

    def site(self):
        self.build()
        command = ["site", str(DEST), "-o", "site", "--no-volume"]
        assert CliRunner().invoke(main, command).exit_code == 0
        copies = {path: path.read_bytes() for path in Path("site").rglob("*.shard")}
        self.rng.choice(sorted(DEST.glob("*.shard"))).unlink()
        CliRunner().invoke(main, command)
        assert copies and all(path.read_bytes() == raw for path, raw in copies.items())
        self.build(prune=True)

    def link(self):
        self.build(link_volume="volume")
        if self.rng.random() < 0.5:
            shutil.rmtree(DEST)
            self.theirs = {name: text for name, text in self.theirs.items() if Path(name).exists()}
            self.build(link_volume="volume")

    def through_pieces(self):
        keys = {key: value for key, value in self.keys.items() if key not in ("masks", "voxels")}
        Path("job.yaml").write_text(json.dumps(keys))
        for part in self.rng.sample(["0/2", "1/2"], 2):
            done = self._extract(
                "volume", "-o", "pieces", "--config", "job.yaml", "--part", part, "--overwrite"
            )
            assert done.exit_code == 0, done.output
        for source, name in (("pieces", "from pieces"), ("volume", "whole")):
            self._build(source, name, overwrite=True, voxels=source == "volume", **keys)
        assert segment_bytes("from pieces") == segment_bytes("whole")

    def export(self):
        self.build()
        Path("exported").mkdir(exist_ok=True)
        Path("exported/notes.txt").write_text(self.theirs.setdefault("exported/notes.txt", "mine"))
        assert (
            CliRunner().invoke(main, ["export", str(DEST), "-o", "exported", "--format", "ply"]).exit_code
            == 0
        )
        self._build("exported", "from export", overwrite=True)
        assert set(open_dataset(DEST).ids()) <= set(open_dataset("from export").ids())

    def plant(self):
        self.build()
        path = DEST / self.rng.choice(["notes.txt", "20.json"])
        self.theirs[str(path)] = "mine"
        path.write_text("mine")

    def check(self):
        assert {name: Path(name).read_text() for name in self.theirs} == self.theirs
        named = json.loads(Path("volume/info").read_text())["segment_properties"]
        assert "their own" in Path("volume", named, "info").read_text()
        if (DEST / "info").exists():
            assert_verifies(DEST)


STEPS = ["update", "choose", "kill"] * 2
STEPS += ["change_options", "unmount", "damage", "site", "link", "through_pieces", "export", "plant"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("MESHLOD_SEEDS", 4))))
def test_random_sequences(build, extract, monkeypatch, seed):
    monkeypatch.setattr(blocks, "BLOCK_VOXELS", 12)
    rng = random.Random(seed)
    world, steps = World(rng, build, extract, monkeypatch), list(STEPS)
    rng.shuffle(steps)
    for step in [*steps, "build"]:
        getattr(world, step)()
        world.check()
    assert world.compared > 3
