"""BrainVISA graphs of sulci or regions: a segment for each name, or for each node."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from meshlod.annotations.hierarchy import look_up, read_hierarchy
from meshlod.annotations.properties import Properties
from meshlod.errors import InputError
from meshlod.parsing.affine import is_affine
from meshlod.parsing.fetch import fetch
from meshlod.parsing.ids import canonical
from meshlod.parsing.text import listed
from meshlod.sources.formats.aims import arg
from meshlod.sources.formats.aims.arg import BUCKETS, MESHES, VOLUMES, AimsGraph, GraphNode
from meshlod.sources.formats.aims.bck import voxel_shape
from meshlod.sources.formats.aims.graph_files import GraphFiles, volume_pair
from meshlod.sources.formats.aims.minf import TALAIRACH, in_referential
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.steps import chosen_steps, merged
from meshlod.sources.options import ReadOptions

_KINDS = (MESHES, BUCKETS, VOLUMES)


def named_files(name: str, data: bytes) -> list[str]:
    """Every place where the geometry of this graph's nodes may be, relative to its folder."""
    with suppress(InputError):  # Reading will report it.
        graph = arg.parse(data, _base_name(name))
        files = {
            (f, kind) for node in graph.nodes for kind in _KINDS for f, _ in graph.references(node, kind)
        }
        return [path for file in sorted(files) for at in graph.locations(*file) for path in volume_pair(at)]
    return []


def _base_name(name: str) -> str:
    """Spelled as on the disk, which `stem` does not promise."""
    return name.rpartition(".")[0]


def read(file: SourceFile) -> list[Shape]:
    options = file.options
    graph = arg.parse(file.data, _base_name(file.name))
    nodes = [node for node in graph.nodes if any(graph.references(node, kind) for kind in _KINDS)]
    if not nodes:
        raise InputError(f"none of the graph's {len(graph.nodes):,} nodes has a mesh or voxels to draw")
    files = GraphFiles(graph, file)
    geometry = {node.id: files.meshes(node) or files.voxels(node) for node in nodes}
    lost = f"{len(files.missing):,} of the graph's files are missing: {listed(files.missing, 3)}"
    if files.missing and not any(geometry.values()):
        raise InputError(f"{lost}; they belong in the folder {graph.stem}.data beside it")
    chosen, notes = chosen_steps([(n.id, n if geometry[n.id] else None) for n in nodes], options, "node")
    notes += (lost,) if files.missing else ()
    attribute = _naming_attribute(graph, nodes, options)
    if all(any(key in node.attributes for node in nodes) for key in ("name", "label")):
        notes += (f"nodes are called by their attribute {attribute!r} (see --graph-names)",)

    by_node = options.graph_split == "nodes"
    groups: dict[str, list[GraphNode]] = {}
    for node in chosen.values():
        groups.setdefault(str(node.id) if by_node else _name_of(node, attribute), []).append(node)
    shapes = []
    for key, members in groups.items():
        name = _name_of(members[0], attribute)
        shape = _joined([part for node in members for part in geometry[node.id]], files)
        label = f"{name} ({key})" if by_node else name
        numbers = {} if by_node else {"nodes": len(members)}
        shapes.append(replace(shape, name=key, label=label, numbers=numbers))
    if options.hierarchy:
        names = [_name_of(members[0], attribute) for members in groups.values()]
        shapes = _in_hierarchy(shapes, names, options.hierarchy)
    shapes = [shape.noting(*notes) for shape in shapes]
    return _placed([merged(shapes)] if options.steps == "merged" else shapes, graph, file)


def _naming_attribute(graph: AimsGraph, nodes: Sequence[GraphNode], options: ReadOptions) -> str:
    """`name` is given by hand and `label` by a classifier. Often only one of them was ever set."""
    variety = {
        key: len({n.attributes[key] for n in nodes if key in n.attributes}) for key in ("name", "label")
    }
    if options.graph_names != "auto":
        if not variety[options.graph_names]:
            raise InputError(f"none of its nodes has a {options.graph_names} (see --graph-names)")
        return options.graph_names
    declared = graph.attributes.get("label_property", "")
    return declared if variety.get(declared) else max(variety, key=variety.__getitem__)


def _name_of(node: GraphNode, attribute: str) -> str:
    """Folds without a name go together, as BrainVISA's `unknown`. Regions stay apart."""
    return canonical(node.attributes.get(attribute, "")) or (
        "unknown" if node.type == "fold" else f"{node.type} {node.id}"
    )


def _joined(parts: Sequence[Shape | np.ndarray], files: GraphFiles) -> Shape:
    """The meshes among the parts, and one surface around all of the voxels."""
    shapes = [part for part in parts if isinstance(part, Shape)]
    if voxels := [part for part in parts if isinstance(part, np.ndarray)]:
        if files.voxel_size is None or not (files.voxel_size > 0).all():
            raise InputError("expected the graph to have a voxel_size of three numbers above 0")
        shape = voxel_shape(np.concatenate(voxels), files.voxel_size)
        shapes.append(shape.noting("nodes without a mesh are drawn from their voxels"))
    return merged(shapes)


def _in_hierarchy(shapes: Sequence[Shape], names: Sequence[str], location: str) -> list[Shape]:
    hierarchy = load_hierarchy(location)
    entries = [look_up(hierarchy, name) for name in names]
    absent = dict.fromkeys(name for name, entry in zip(names, entries, strict=True) if entry is None)
    note = f"the hierarchy lacks {len(absent):,} of its names, which get no colour: {listed(absent, 4)}"
    return [
        replace(shape, strings=entry.strings, tags=tuple(entry.tags)) if entry else shape.noting(note)
        for shape, entry in zip(shapes, entries, strict=True)
    ]


def load_hierarchy(location: str) -> Mapping[str, Properties]:
    try:
        return read_hierarchy(fetch(location))
    except InputError as error:
        raise InputError(f"{location}: {error}") from None


def _placed(shapes: Sequence[Shape], graph: AimsGraph, file: SourceFile) -> list[Shape]:
    if "Talairach_rotation" not in graph.attributes:
        return in_referential(shapes, file)
    placed = in_referential(shapes, file, implied={TALAIRACH: partial(_to_talairach, graph)})
    if file.options.referential and placed[0].space in (TALAIRACH, "RAS"):
        scale = graph.numbers("Talairach_scale", 3)
        if scale is not None and np.abs(scale).max() < 0.1:
            note = (
                "its Talairach transform gives fractions of the brain's size, not millimetres (see --scale)"
            )
            return [shape.noting(note) for shape in placed]
    return placed


def _to_talairach(graph: AimsGraph) -> np.ndarray:
    """The shift comes first, then the rotation, then the scale."""
    rotation, shift, scale = (
        graph.numbers(f"Talairach_{part}", count)
        for part, count in (("rotation", 9), ("translation", 3), ("scale", 3))
    )
    if rotation is None or shift is None or scale is None:
        raise InputError("the graph lacks its Talairach_translation or Talairach_scale")
    linear = scale[:, None] * rotation.reshape(3, 3)
    matrix = np.column_stack([linear, (linear * shift).sum(axis=1)])
    if not is_affine(matrix):
        raise InputError("the graph's Talairach transform cannot be inverted")
    return matrix
