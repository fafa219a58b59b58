"""Make tables, and look at what was read from them."""

import io
import zipfile

import openpyxl

HIERARCHY = """# tree 1.0

*BEGIN TREE 1.0 hierarchy
graph_syntax CorticalFoldArg
*BEGIN TREE fold_name
name brain
*BEGIN TREE fold_name
    name  left side  # a remark
color 0 127 255 40
*BEGIN TREE other
name S.C._left
label 01
*END
*BEGIN TREE fold_name
color 255 0 0
name F.I.P._left
*END
*END
*BEGIN TREE fold_name
name S.C._left
color 1 1 1
*END
*END
*END
"""


def notes(table):
    return [note.removeprefix(f"{table.path}: ") for note in table.notes]


def names_and_colors(table):
    return {id: (row.label, row.strings.get("color")) for id, row in table.rows.items()}


def workbook(rows=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, cells in (sheets or {"Sheet": rows}).items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def edited(book, change, part="xl/worksheets/sheet1.xml"):
    """The workbook with `change` applied to the bytes of one part."""
    source, stream = zipfile.ZipFile(io.BytesIO(book)), io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, change(source.read(name)) if name == part else source.read(name))
    return stream.getvalue()
