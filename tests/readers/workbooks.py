"""Write rows as a workbook in each format."""

import datetime as dt
import struct
import zipfile

import openpyxl
import xlwt


def write_xlsx(rows, path, is_1904=False):
    book = openpyxl.Workbook()
    if is_1904:
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    book.save(path)


def write_xls(rows, path, is_1904=False):
    book = xlwt.Workbook()
    book.dates_1904, sheet = is_1904, book.add_sheet("Data")
    styles = [xlwt.easyxf(num_format_str=form) for form in ("General", "D-MMM-YY")]
    for line, row in enumerate(rows):
        for column, cell in enumerate(row):
            sheet.write(
                line + 1,
                column,
                xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell,
                styles[isinstance(cell, dt.date)],
            )
    book.save(str(path))


def write_ods(rows, path, repeats=1):
    def cell(value):
        if isinstance(value, str):
            inner = f'office:value-type="string"><text:p>{value}</text:p>'
            return f'table:formula="of:{value}">' if value.startswith("=") else inner
        kind = "date" if isinstance(value, dt.date) else "float"
        return f'office:value-type="{kind}" office:{"date-" * (kind == "date")}value="{value}">'

    body = "".join(
        f'<table:table-row table:number-rows-repeated="{repeats}">'
        + "".join(f"<table:table-cell {cell(one)}</table:table-cell>" for one in row)
        + "</table:table-row>"
        for row in rows
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="Data">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def rows_of(frame):
    return [[*frame.columns], *frame.to_numpy().tolist()]


def write_xlsb(rows, path, is_1904=False):
    """Text and numbers, in the fewest records of [MS-XLSB] that make a workbook."""

    def record(kind, content=b""):
        head = bytes([kind]) if kind < 128 else bytes([kind & 127 | 128, kind >> 7])
        return head + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1)) + record(145)
    for line, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", line))
        for column, cell in enumerate(row):
            kind, value = (6, text(cell)) if isinstance(cell, str) else (5, struct.pack("<d", cell))
            sheet += record(kind, struct.pack("<I4x", column) + value)
    listed = record(143) + record(156, struct.pack("<II", 0, 1) + text("r") + text("Data")) + record(144)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr(
            "_rels/.rels",
            '<Relationships><Relationship Id="b" Target="xl/workbook.bin" Type="http://schemas.openxmlformats.org/'
            'officeDocument/2006/relationships/officeDocument"/></Relationships>',
        )
        book.writestr(
            "xl/workbook.bin",
            record(131) + record(153, struct.pack("<I8x", is_1904)) + listed + record(157) + record(132),
        )
        book.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="r" Target="worksheets/sheet1.bin" Type="http://schemas.openxmlformats.org/'
            'officeDocument/2006/relationships/worksheet"/></Relationships>',
        )
        book.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
