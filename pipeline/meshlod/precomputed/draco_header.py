"""The counts at the start of Draco data, checked before Draco allocates memory for them."""

from meshlod.errors import DatasetError

FREE_TRIANGLES = 2**21
TRIANGLES_PER_BYTE = 16
"""Data may declare FREE_TRIANGLES, and this many more for each of its bytes. Real meshes hold up to 4."""

_MAX_ATTRIBUTES = 32
_MESH, _SEQUENTIAL, _HAS_METADATA = 1, 0, 0x8000


def check_header(raw: bytes) -> None:
    """Raise DatasetError unless this is a mesh whose counts data of this length can hold."""
    if not raw.startswith(b"DRACO"):
        raise DatasetError("not a readable Draco mesh (it does not begin with DRACO)")
    cursor = _Cursor(raw, 5)
    version = cursor.fixed(1), cursor.fixed(1)
    kind, method, flags = cursor.fixed(1), cursor.fixed(1), cursor.fixed(2)
    if kind != _MESH:
        raise DatasetError("a Draco point cloud, not a mesh")
    if version >= (1, 3) and flags & _HAS_METADATA:
        cursor.skip_metadata()

    def count(variable_since: tuple[int, int]) -> int:
        return cursor.varint() if version >= variable_since else cursor.fixed(4)

    attributes = 0
    if method == _SEQUENTIAL:
        triangles, points = count((2, 2)), count((2, 2))
    else:
        cursor.fixed(1)
        added = count((2, 0)) if version < (2, 2) else 0
        points, triangles, attributes = max(added, count((2, 0))), count((2, 0)), cursor.fixed(1)
    most = FREE_TRIANGLES + TRIANGLES_PER_BYTE * len(raw)
    if triangles > most or points > most or attributes > _MAX_ATTRIBUTES:
        raise DatasetError(
            f"not a readable Draco mesh (it declares {triangles:,} triangles, {points:,} points and "
            f"{attributes + 1} attributes, too many for its {len(raw):,} bytes)"
        )


class _Cursor:
    def __init__(self, raw: bytes, position: int) -> None:
        self._raw, self._position = raw, position

    def skip(self, size: int) -> int:
        self._position += size
        if self._position > len(self._raw):
            raise DatasetError("not a readable Draco mesh (it ends within its header)")
        return self._position - size

    def fixed(self, size: int) -> int:
        return int.from_bytes(self._raw[self.skip(size) : self._position], "little")

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.fixed(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    def skip_metadata(self) -> None:
        """A tree of named values for some of the attributes, then one for the whole mesh."""
        for _ in range(self.varint()):
            self.varint()
            self._skip_tree()
        self._skip_tree()

    def _skip_tree(self) -> None:
        waiting = 1
        while True:
            for _ in range(self.varint()):
                self.skip(self.fixed(1))
                self.skip(self.varint())
            waiting += self.varint() - 1
            if not waiting:
                return
            self.skip(self.fixed(1))
