import gzip
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import click
import pytest

from meshlod.config.keys import config_keys, load_config
from meshlod.errors import ConfigError
from meshlod_tasks.cli.build import command
from support.runs import CONFIGS, meshlod

CLEAN = "sources:\n  - mes données\noutput: out\nscale: [4, 4, 40]\nsharding:\n  shard_bits: 2\n"


def load(text, **overrides):
    Path("meshlod.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config("meshlod.yaml", overrides)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("\n", "\n\n").rstrip(),
        CLEAN.replace("40", "4e1"),
        CLEAN.replace("[4, 4, 40]", "4,4,40"),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
    ids=["CRLF", "BOM", "UTF-16", "code page", "tabs", "blank lines", "exponent", "no brackets", "gzip"],
)
def test_a_config_reads_as_people_save_it(saved):
    assert load(saved) == load(CLEAN)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("ouput: x", "output"),
        ("source: x", "sources"),
        ("labels: x", "label_files"),
        ("num_workers: 2", "workers"),
        ("Unit: nm", "unit"),
        ("shard_bits: 2", "sharding.shard_bits"),
        ("sharding: {shardbits: 2}", "sharding.shard_bits"),
    ],
)
def test_a_misspelt_key_gets_the_nearest_valid_one(typed, meant):
    with pytest.raises(ConfigError, match=f"meshlod.yaml: unknown key .*nearest valid one is '{meant}'"):
        load(typed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bits: 12", "bits must be 10 or 16"),
        ("workers: 0", "workers must be greater than or equal to 1, found 0"),
        ("scale: [1, 2]", "scale must be one number, or three"),
        ("scale: [1, 0, 1]", "scale flattens"),
        ("offset: [nan, 0, 0]", "offset must be a finite number"),
        ("affine: [1, 0, 0]", "affine must be 3 rows of 4"),
        ("affine: [[1,0,0,0], [1,0,0,0], [0,0,1,0]]", "affine flattens"),
        ("part: 3/3", "part must be I/N"),
        ("memory: 16", "such as 16GB"),
        ("ucf_mode: blobs", "ucf_mode must be one of"),
        ("cluster: slurm", "cluster must be a section"),
        ("cluster: {options: {}}", "cluster.kind is missing"),
        ("cluster: {kind: slurm}\nscheduler: tcp://127.0.0.1:1", "cannot both be set"),
        ("unsharded: true\nsharding: {shard_bits: 1}", "cannot both be set"),
        ("unit: nm\nunit: um", "line 2: 'unit' is set twice"),
        ("sources: [a\noutput: b", "line 2: not valid YAML"),
        ("sources: !!python/name:os.getcwd", "not valid YAML"),
        ("- a list", "expected lines of `key: value`"),
    ],
)
def test_bad_values_are_refused_by_key(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        load(text)


def test_paths_count_from_the_file_and_flags_from_the_working_directory(tmp_path):
    folder = tmp_path / "run [1]"
    folder.mkdir()
    (folder / "c.yaml").write_text("sources: [../a, gs://b/c, '*.ply']\noutput: 010\nlabel_files: l.annot\n")
    config = load_config(folder / "c.yaml", {"table": "t.csv"})
    assert config.sources == (str(tmp_path / "a"), "gs://b/c", str(tmp_path / "run [[]1]" / "*.ply"))
    assert (config.output, config.label_files) == (str(folder / "010"), (str(folder / "l.annot"),))
    assert config.table == str(tmp_path / "t.csv")


def test_flags_override_the_file_key_by_key():
    config = load(CLEAN + "bits: 10\nsteps: 3\n", scale="2", sharding={"minishard_bits": "1"})
    assert (config.scale, config.bits, config.steps) == ((2, 2, 2), 10, "3")
    assert (config.sharding.shard_bits, config.sharding.minishard_bits) == (2, 1)


def test_a_walltime_stays_as_it_was_written():
    options = load("cluster: {kind: slurm, options: {walltime: 12:00:00, cores: 8}}").cluster.options
    assert options == {"walltime": "12:00:00", "cores": 8}


def test_every_flag_has_a_key():
    names = {param.name.replace("__", ".") for param in command.params if isinstance(param, click.Parameter)}
    assert names - set(config_keys()) == {"config"}


def test_the_docs_list_exactly_the_keys_with_their_flags():
    manual = "\n".join(page.read_text() for page in (CONFIGS.parent / "docs").glob("*.md"))
    tables = "".join(re.findall(r"^\| Key \| Flag \|.*\n(?:\|.*\n)+", manual, re.M))
    listed = re.findall(r"^\| `([a-z_.]+)` \| ([^|]*)\|", tables, re.M)
    rows = dict(listed)
    assert len(rows) == len(listed), "a key is described twice"
    assert rows.keys() == set(config_keys()) - {"sharding", "cluster"}
    for param in command.params:
        if isinstance(param, click.Option) and param.name != "config":
            assert f"`{param.opts[-1]}`" in rows[param.name.replace("__", ".")]


@pytest.mark.parametrize(
    "path", sorted([*CONFIGS.glob("*.sh"), *CONFIGS.glob("*.yaml")]), ids=lambda path: path.name
)
def test_every_example_loads(path):
    if path.suffix == ".sh":
        assert subprocess.run(["bash", path], capture_output=True, text=True).stderr.startswith("usage:")
    else:
        config = load_config(path)
        assert config.sources and config.output


def test_init_writes_a_config_that_builds_and_keeps_an_existing_one(build, sources, tmp_path):
    assert meshlod("init").returncode == 0
    assert build(config="meshlod.yaml").built == 12
    assert (tmp_path / "meshes-lod" / "info").exists()
    starter = Path("meshlod.yaml").read_text()
    everything = load(re.sub(r"^# (?= *[a-z_]+:)", "", starter, flags=re.M))
    assert everything.cluster.options["cores"] == 8 and everything.prune
    assert meshlod("init").returncode == 2
    assert Path("meshlod.yaml").read_text() != starter


def test_version_and_help_load_no_machinery():
    assert meshlod("--version").stdout == f"meshlod {version('meshlod')}\n"
    code = (
        "import sys; from meshlod_tasks.cli import main; main(['--help'], standalone_mode=False); "
        "sys.exit(' '.join({'numba', 'distributed', 'pydantic', 'trimesh', 'rich'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "finalize" in done.stdout
