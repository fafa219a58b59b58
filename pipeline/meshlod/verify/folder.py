"""Checks of the dataset as a whole: its files, indexes and segment properties."""

from collections.abc import Iterator

import numpy as np

from meshlod.dataset import Dataset
from meshlod.errors import DatasetError
from meshlod.precomputed.files import MESH_FILE_NAME, PACKED_SUFFIX
from meshlod.verify.findings import Finding


def check_folder(dataset: Dataset) -> tuple[list[int], list[Finding]]:
    """The segments that the viewer can find, in the order stored, and what is wrong around them."""
    findings = []
    if dataset.layout.listable:
        ids = list(dataset.layout.ids(lambda error: findings.append(Finding("shard", str(error)))))
    else:
        ids = dataset.ids()
    if not ids:
        findings.append(Finding("no-segments", "there is no segment that the viewer can find"))
    findings += [*_check_transform(dataset), *_check_properties(dataset, ids), *_check_names(dataset)]
    return ids, findings


def _check_transform(dataset: Dataset) -> Iterator[Finding]:
    if np.linalg.matrix_rank(dataset.info.matrix[:, :3]) < 3:
        yield Finding("info", "the transform flattens the meshes, and the viewer cannot invert it")


def _check_properties(dataset: Dataset, ids: list[int]) -> Iterator[Finding]:
    try:
        listed = dataset.listed
    except DatasetError as error:
        yield Finding("properties", str(error))
        return
    # A volume's properties may well list segments that were never meshed.
    if dataset.info.segment_properties:
        sharding = dataset.info.sharding
        for segment in listed.lacking(np.array(ids, np.uint64)).tolist():
            name = sharding.file_name(sharding.locate(segment)[0]) if sharding else f"{segment}.index"
            message = f"is in the segment properties, but the viewer finds no mesh for it in {name}"
            yield Finding("missing-segment", message, segment)


def _check_names(dataset: Dataset) -> Iterator[Finding]:
    if dataset.files.on_web:
        return
    sharding = dataset.info.sharding
    stored = {entry.name for entry in dataset.store.entries(recursive=False)}
    packed = {name.removesuffix(PACKED_SUFFIX) for name in stored} - stored
    if dataset.properties_at:
        packed |= dataset.properties_at[0].packed
    for name in sorted(stored | packed):
        if name in packed and (MESH_FILE_NAME.fullmatch(name) or name.endswith("/info")):
            message = (
                f"{name}{PACKED_SUFFIX} is compressed on disk; the viewer asks for {name} and gets nothing"
            )
            yield Finding("compressed-file", message)
        elif name.endswith(".shard") and (sharding is None or sharding.shard_named(name) is None):
            yield Finding("stray-file", f"with this info, the viewer never asks for {name}")
        elif (
            sharding is None
            and name.isdigit()
            and f"{name}.index" not in stored
            and f"{name}.index" not in packed
        ):
            yield Finding("stray-file", f"the fragment file {name} has no manifest {name}.index")
