"""Figures from the dataset that a run leaves."""

import hashlib

PIXELS_NM = (32, 128, 512)


def sizes(folder):
    """Bytes of Draco data stored, and loaded: from the coarsest level to the first that fits in a pixel."""
    from meshlod import open_dataset

    dataset = open_dataset(folder)
    stored, loaded = 0, dict.fromkeys(map(str, PIXELS_NM), 0)
    for segment in dataset.ids():
        manifest = dataset.manifest(segment)
        stored += int(manifest.data_size)
        for pixel in PIXELS_NM:
            fitting = [lod for lod, error in enumerate(dataset.errors(manifest)) if error <= pixel]
            loaded[str(pixel)] += int(sum(manifest.level_sizes[max(fitting, default=0) :]))
    return {"stored": stored, "loaded": loaded}


def file_sizes(folder):
    """The files that the viewer can fetch, and the working files that meshlod keeps with them."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    working = [path.stat().st_size for path in files if ".meshlod" in path.relative_to(folder).parts]
    return {
        "dataset_bytes": sum(path.stat().st_size for path in files) - sum(working),
        "shards": len(list(folder.glob("*.shard"))),
        "working_bytes": sum(working),
        "working_files": len(working),
    }


def digest_of_meshes(folder):
    """Of every segment's id, errors and fragments, however they are divided into shards."""
    from meshlod import open_dataset

    dataset, digest = open_dataset(folder), hashlib.sha256()
    for segment in sorted(map(int, dataset.ids())):
        stored = dataset.stored(segment)
        digest.update(repr((segment, dataset.errors(stored.manifest))).encode())
        for lod in range(len(stored.manifest.level_sizes)):
            digest.update(repr(list(stored.fragments(lod))).encode())
    return digest.hexdigest()
