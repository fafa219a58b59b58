"""How sources are read. Each field is also a config key and a flag."""

import math
from dataclasses import dataclass, fields

from meshlod.errors import ConfigError
from meshlod.option import option


@dataclass(frozen=True, slots=True)
class ReadOptions:
    space: str = option(
        "stored",
        "Keep the 'stored' coordinates, or apply what each file declares about its place to reach 'ras'.",
        choices=("stored", "ras"),
    )
    split_objects: bool = option(False, "Make a segment of each object in an OBJ, glTF, 3MF or COLLADA file.")
    steps: str = option(
        "each",
        "For files of several steps, objects or bundles: 'each' is a segment, all are 'merged', "
        "or the number of the one to build.",
    )
    referential: str | None = option(
        None,
        "Move AIMS objects into the referential of this name in their .minf file, "
        "or OME-Zarr into this coordinate system.",
    )
    label_files: tuple[str, ...] = option(
        (),
        "Per-vertex labels (.tex, .label.gii, .annot) that split a surface into a segment for each label. "
        "Give one for each surface.",
        path=True,
        flag="labels",
    )
    label_offsets: tuple[int, ...] = option(
        (),
        "What to add to each label file's labels to make ids, one number for each file. "
        "Default: 0, or a round number where two files' labels clash.",
        flag="label-offset",
    )
    label_zero: str = option(
        "keep",
        "The part labelled 0: 'keep' it under an id derived from the file's name, or 'drop' it.",
        choices=("keep", "drop"),
    )
    label_step: int | None = option(None, "Which step of a label file to use. Default: the first.")
    scalar_files: tuple[str, ...] = option(
        (),
        "Per-vertex values (.tex, .gii, FreeSurfer curv) whose mean becomes a number on each segment.",
        path=True,
        flag="scalars",
    )
    bck_split: str = option(
        "auto",
        "Make a segment of each of a .bck file's 'steps', 'labels' (id = label) or 'named-labels' "
        "(id derived from file name and label). 'auto': labels if it holds integers, else steps.",
        choices=("auto", "steps", "labels", "named-labels"),
    )
    graph_split: str = option(
        "names",
        "Make a segment of each of a BrainVISA graph's 'names' (sulci or regions), or of its 'nodes'.",
        choices=("names", "nodes"),
    )
    graph_names: str = option(
        "auto",
        "Call a graph's nodes by their manual 'name' or their automatic 'label'. "
        "'auto': the one that the graph says, or else the one that varies.",
        choices=("auto", "name", "label"),
    )
    hierarchy: str | None = option(
        None,
        "A BrainVISA .hie file, which gives a graph's segments their colours, and their ancestors as tags.",
        path=True,
        metavar="FILE",
    )
    ucf_mode: str = option(
        "auto",
        "Read UCF contours as a 'stack' of closed outlines, the rows of a 'sheet', or 'tubes'.",
        choices=("auto", "stack", "sheet", "tubes"),
    )
    tube_radius: float | None = option(
        None, "Radius of the tubes around curves and skeletons, in the source's unit. Default: from the file."
    )
    tube_sides: int = option(6, "Sides of the tubes drawn around curves, 3 to 64.")

    def __post_init__(self) -> None:
        for one in fields(self):
            choices, value = one.metadata.get("choices"), getattr(self, one.name)
            if choices and value not in choices:
                raise ConfigError(f"{one.name} must be one of {', '.join(choices)}, found {value!r}")
        if self.steps not in ("each", "merged") and not str(self.steps).isdecimal():
            raise ConfigError(f"steps must be each, merged or a step's number, found {self.steps!r}")
        if self.tube_radius is not None and not 0 < self.tube_radius < math.inf:
            raise ConfigError(f"tube_radius must be above 0, found {self.tube_radius}")
        if not 3 <= self.tube_sides <= 64:
            raise ConfigError(f"tube_sides must be from 3 to 64, found {self.tube_sides}")
        if self.label_offsets and len(self.label_offsets) != len(self.label_files):
            raise ConfigError(
                f"label_offsets needs one number for each of the {len(self.label_files)} label files, "
                f"found {len(self.label_offsets)}"
            )
        if not all(0 <= offset < 2**63 for offset in self.label_offsets):
            raise ConfigError(f"label_offsets must be from 0 to 2^63 - 1, found {list(self.label_offsets)}")
