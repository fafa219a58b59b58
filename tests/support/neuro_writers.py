"""Small writers of the neuroimaging formats. Each returns the file's bytes.

`order` is "<" or ">" for a binary file, and None for text.
"""

import numpy as np

MODES = {None: b"ascii\n", "<": b"binarDCBA", ">": b"binarABCD"}
VALUE_KINDS = {
    "VOID": "u1",
    "FLOAT": "f4",
    "DOUBLE": "f8",
    "U32": "u4",
    "S32": "i4",
    "U16": "u2",
    "S16": "i2",
    "POINT2DF": "f4",
}


def rows_text(rows, before="", between=" ", after="\n"):
    rows = np.asarray(rows)
    if not rows.size:
        return b""
    rows = rows.reshape(len(rows), -1)
    line = before + between.join(["%.9g" if rows.dtype.kind == "f" else "%d"] * rows.shape[1]) + after
    return ((line * len(rows)) % tuple(rows.ravel().tolist())).encode()


def _numbers(values, kind, order):
    return np.asarray(values).astype(order + kind).tobytes() if order else rows_text(values)


def _word(word, order):
    return _numbers([len(word)], "u4", order) + word.encode() if order else word.encode() + b"\n"


def _vector(rows, kind, order):
    tuples = not order and np.ndim(rows) == 2
    body = rows_text(rows, "(", ",", ")\n") if tuples else _numbers(rows, kind, order)
    return _numbers([len(rows)], "u4", order) + body


def aims_mesh(steps, order="<", normals=False):
    """`steps` maps instants to (vertices, polygons)."""
    corners = np.shape(next(iter(steps.values()))[1])[1]
    parts = [MODES[order], _word("VOID", order), _numbers([corners, len(steps)], "u4", order)]
    for instant, (vertices, polygons) in steps.items():
        parts += [_numbers([instant], "u4", order), _vector(vertices, "f4", order)]
        parts += [_vector(vertices if normals else [], "f4", order), _vector([], "u4", order)]
        parts.append(_vector(polygons, "u4", order))
    return b"".join(parts)


def aims_tex(steps, type_name="S16", order="<"):
    """`steps` maps instants to values."""
    parts = [MODES[order], _word(type_name, order), _numbers([len(steps)], "u4", order)]
    for instant, values in steps.items():
        parts += [_numbers([instant], "u4", order), _vector(values, VALUE_KINDS[type_name], order)]
    return b"".join(parts)


def aims_bucket(steps, type_name="VOID", order="<", size=(1, 1, 1), coordinate="i2"):
    """`steps` maps instants to (voxels, values); the values are None for VOID."""
    width = {"VOID": 0, "POINT2DF": 2}.get(type_name, 1)
    if order:
        parts = [
            _word(type_name, order),
            _numbers([*size, 1], "f4", order),
            _numbers([len(steps)], "u4", order),
        ]
    else:
        sizes = "".join(f"-d{axis} {value}\n" for axis, value in zip("xyzt", [*size, 1], strict=True))
        parts = [f"-type {type_name}\n{sizes}-dimt {len(steps)}\n".encode()]
    for instant, (voxels, values) in steps.items():
        code = order or "<"
        rows = np.zeros(
            len(voxels), [("at", code + coordinate, 3), ("value", code + VALUE_KINDS[type_name], (width,))]
        )
        rows["at"] = np.reshape(voxels, (-1, 3))
        rows["value"] = np.reshape(values if width else [], (len(rows), width))
        if order:
            parts += [_numbers([instant, len(rows)], "u4", order), rows.tobytes()]
        else:
            line = "({} ,{} ,{}) " + ("", "{}", "({},{})")[width] + "\n"
            parts.append(f"-time {instant}\n-dim {len(rows)}\n".encode())
            parts += [
                line.format(*at, *value).encode() for at, value in zip(rows["at"], rows["value"], strict=True)
            ]
    return MODES[order] + b"".join(parts)


def minf(**attributes):
    lines = "".join(f"    {key!r} : {value!r},\n" for key, value in attributes.items())
    return f"attributes = {{\n{lines}  }}\n".encode()


def aims_bundles(bundles, order="<", kind="f4", counted=True):
    """The header and the data of `bundles`, which maps names to lists of curves."""
    curves, names = [], []
    for name, own in bundles.items():
        names += [name, len(curves)]
        curves += own
    header = minf(
        binary=int(bool(order)),
        bundles=names,
        byte_order="ABCD" if order == ">" else "DCBA",
        curves_count=len(curves),
        data_file_name="*.bundlesdata",
        format="bundles_1.0",
        space_dimension=3,
    )
    if order:
        data = [_numbers([len(curve)], "i4", order) + _numbers(curve, kind, order) for curve in curves]
    elif counted:
        data = [b"%d %s\n" % (len(curve), rows_text(curve, after=";")) for curve in curves]
    else:
        data = [rows_text(curve, after=", ")[:-2] + b"\n" for curve in curves]
    return header, b"".join(data)


def loni_tm(vertices, faces, minus=True):
    triangles = (np.asarray(faces) + 1) * [1, 1, -1 if minus else 1]
    return rows_text([[len(vertices), len(faces)]]) + rows_text(vertices) + rows_text(triangles)


def loni_ucf(levels, level_tag="<level number=>"):
    """`levels` holds a list of contours for each level."""
    ranges = "".join(f"<{axis}range=>\n0.0 100.0\n" for axis in "xyz")
    parts = [f"<width=>\n256\n<height=>\n256\n{ranges}<levels>\n{len(levels)}\n".encode()]
    for number, contours in enumerate(levels):
        parts.append(f"{level_tag}\n{number}\n".encode())
        parts += [b"<point_num=>\n%d\n<contour_data=>\n%s" % (len(c), rows_text(c)) for c in contours]
        parts.append(b"<end of level>\n")
    return b"".join(parts) + b"<end>\n"


def mni_object(vertices, items, order=None, lines=False, colour_flag=0, ends_are_sizes=False):
    """One object of polygons or lines; a file is one or more of them."""
    regular = isinstance(items, np.ndarray)
    sizes = np.full(len(items), items.shape[1]) if regular else [len(item) for item in items]
    letter = b"L " if lines else b"P "
    return b"".join(
        [
            letter[:1].lower() if order else letter,
            _numbers([[1.0] if lines else [0.3, 0.3, 0.4, 10.0, 1.0]], "f4", order),
            _numbers([len(vertices)], "i4", order),
            _numbers(vertices, "f4", order) * (1 if lines else 2),
            _numbers([len(items), colour_flag], "i4", order),
            _numbers(np.ones(((1, len(items), len(vertices))[colour_flag], 4), int), "u1", order),
            _numbers(sizes if ends_are_sizes else np.cumsum(sizes), "i4", order),
            _numbers(items if regular else np.concatenate(items), "i4", order),
        ]
    )


def freesurfer_surface(vertices, faces):
    counts = _numbers([len(vertices), len(faces)], "i4", ">")
    return (
        b"\xff\xff\xfecreated by a test\n\n"
        + counts
        + _numbers(vertices, "f4", ">")
        + _numbers(faces, "i4", ">")
    )


def gifti(*arrays, names=None, encoding="B64GZ"):
    """`arrays` are (intent, values), and `names` maps labels to region names."""
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiLabel

    image = GiftiImage()
    for intent, values in arrays:
        values = np.asarray(values)
        values = values.astype(np.float32 if values.dtype.kind == "f" else np.int32)
        image.add_gifti_data_array(GiftiDataArray(values, intent, encoding=encoding))
    for key, name in (names or {}).items():
        image.labeltable.labels.append(GiftiLabel(key))
        image.labeltable.labels[-1].label = name
    return image.to_bytes()


def gifti_surface(vertices, faces, encoding="B64GZ"):
    return gifti(("pointset", np.asarray(vertices, float)), ("triangle", faces), encoding=encoding)
