"""Move AIMS objects into the referentials that their .minf headers declare."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from meshlod.errors import InputError
from meshlod.parsing.minf import RAS_REFERENTIALS, Attributes, fitting_referential
from meshlod.sources.formats.names import plain_name
from meshlod.sources.formats.reading import Shape, SourceFile
from meshlod.sources.formats.spaces import IN_RAS, Place, in_space, moved

TALAIRACH = "Talairach-AC/PC-Anatomist"

Referentials = Mapping[str, Callable[[], np.ndarray]]
"""By name, a function that gives the (3, 4) affine into each referential, or raises InputError."""


def has_minf(file: SourceFile) -> bool:
    wanted = f"{file.name}.minf".lower()
    return any(plain_name(name).lower() == wanted for name in file.companions)


def in_referential(
    shapes: Sequence[Shape],
    file: SourceFile,
    own: Attributes | None = None,
    implied: Referentials | None = None,
) -> list[Shape]:
    """Move shapes from AIMS' frame as the options `referential` and `space` ask.

    The transforms are those of the file's `own` header, or else of the .minf beside it. `implied` holds
    further ones, for referentials that neither lists.
    """
    options, side_name = file.options, f"{file.name}.minf"
    wanted = options.referential
    if wanted is not None and not (has_minf(file) or implied or (own and own.referentials())):
        raise InputError(f"the referential {wanted!r} was asked for, but there is no {side_name}")
    try:
        known = {**(implied or {}), **_declared(file, own)}
        if wanted is None:
            return in_space(shapes, _stored_place(known), options)
        name = fitting_referential(wanted, list(known))
        matrix = known[name]()
    except InputError as error:
        if wanted is None and options.space == "stored":  # Nothing was asked of the header.
            return in_space(shapes, _stored_place({}), options)
        raise InputError(f"{side_name}: {error}" if has_minf(file) else str(error)) from None
    place = IN_RAS if name in RAS_REFERENTIALS else Place(name, None)
    if name == TALAIRACH:
        to_ras = -np.eye(3, 4) if options.space == "ras" else None
        place = Place(name, "LPI", to_ras, "reversing the three axes of that referential")
    note = f"moved into the referential {name!r}"
    return in_space([moved(shape, matrix).noting(note) for shape in shapes], place, options)


def _stored_place(known: Referentials) -> Place:
    for name in RAS_REFERENTIALS:
        if name in known:
            return Place("AIMS", "LPI", known[name](), f"its transform to {name!r}")
    return Place("AIMS", "LPI")


def _declared(file: SourceFile, own: Attributes | None) -> Referentials:
    if own and own.referentials():
        header = own
    elif has_minf(file) and (data := file.side_file(f"{file.name}.minf")) is not None:
        header = Attributes(data)
    else:
        return {}
    return {name: partial(header.matrix, name) for name in header.referentials()}
