"""Write rows as a workbook in each format."""

import datetime as dt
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
                cell,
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
