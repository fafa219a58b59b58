"""Reading sources the way a build does."""

from meshlod.errors import InputError
from meshlod.sources import ReadOptions, discover, list_segments, read_segments


def surfaces(*paths, **options):
    """Every segment of these files; the first problem is raised."""
    for key in ("label_files", "scalar_files"):
        options[key] = tuple(map(str, options.get(key, ())))
    options = ReadOptions(**options)
    found = discover([str(path) for path in paths], options)
    if found.failed:
        raise InputError(found.failed[0][1])
    results = []
    for source in found.sources:
        results += read_segments(source, [segment.id for segment in list_segments(source, options)], options)
    for result in results:
        if isinstance(result, tuple):
            raise result[1]
    return results


def saved(folder, name, data):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(data)
    return folder / name
