"""A table's layout as a Word or an Excel file."""

import io
import re
from pathlib import Path

from .._checks.errors import SvytrimError, require
from .layout import TableLayout

_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # XML cannot hold them
_NUMBER = re.compile(r"-?\d{1,3}(,?\d{3}){0,4}(\.(\d+))?")
_WORD_COLUMNS, _EXCEL_COLUMNS, _EXCEL_TEXT = 63, 16_384, 32_767


def _printable(text: str) -> str:
    return _CONTROLS.sub("\ufffd", text)


def _widths(layout: TableLayout, rows: list[list[str]]) -> list[float]:
    """In characters. A heading is bold, and may wrap between its words, and so may a long label."""
    widths = [
        max([1.15 * max([*map(len, heading.split()), min(len(heading), 14)]), *map(len, cells)])
        + 2.0
        for heading, *cells in zip(*rows, strict=True)
    ]
    widths[0] = min(widths[0] + 2 * max(line.depth for line in layout.lines), 45)
    return widths


def write_word(layout: TableLayout, target: Path) -> None:
    """With a journal's three rules: over the headings, under them, and under the last line."""
    docx = require("docx", "tables", "A table for Word")
    if len(layout.header) > _WORD_COLUMNS:
        raise SvytrimError(
            f"Word takes at most {_WORD_COLUMNS} columns. Split the table, or save it as .xlsx."
        )
    points, rows, document = docx.shared.Pt, layout.rows(_printable), docx.Document()
    # Word's margins take two characters. One more keeps a number whole if a wider font stands in.
    widths, page = [width + 1 for width in _widths(layout, rows)], document.sections[0]
    page.left_margin = page.right_margin = points(54)
    letter = 0.56  # a character's width, over the size of the type
    if sum(widths) * letter * 9 > page.page_width.pt - 108:
        page.orientation = docx.enum.section.WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    size = min(10, (page.page_width.pt - 108) / (sum(widths) * letter))
    style = document.styles["Normal"]
    style.font.name, style.font.size = "Arial", points(max(int(2 * size) / 2, 6))
    style.paragraph_format.space_before = style.paragraph_format.space_after = points(1)
    style.paragraph_format.line_spacing = 1
    document.core_properties.author = document.core_properties.comments = ""

    heads = 1 + bool(layout.spans())
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = points(width * letter * size)
    cells = [table.add_row().cells for _ in range(len(rows) + heads - 1)]

    def add_xml(properties: object, tag: str, inside: str = "") -> None:
        xml = f"<w:{tag} {docx.oxml.ns.nsdecls('w')}>{inside}</w:{tag}>"
        properties.append(docx.oxml.parse_xml(xml))  # type: ignore[attr-defined]

    depths = [0, *(line.depth for line in layout.lines)]
    for k, (row, own, depth) in enumerate(zip(rows, cells[heads - 1 :], depths, strict=True)):
        for j, (text, cell) in enumerate(zip(row, own, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(text).bold = k == 0
            paragraph.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT if j else None
            paragraph.paragraph_format.left_indent = points(0 if j else size * depth)
    ruled = {(0, j): ["top"] for j in range(len(widths))}
    for label, columns in layout.spans():
        paragraph = cells[0][columns[0]].merge(cells[0][columns[-1]]).paragraphs[0]
        paragraph.add_run(_printable(label)).bold = True
        paragraph.alignment = docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
        ruled[0, columns[0]].append("bottom")
    for j in range(len(widths)):
        for k in heads - 1, len(cells) - 1:
            ruled.setdefault((k, j), []).append("bottom")
    for (k, j), sides in ruled.items():
        lines = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
        add_xml(cells[k][j]._tc.get_or_add_tcPr(), "tcBorders", lines)
    for cell in cells[heads - 1]:
        cell.vertical_alignment = docx.enum.table.WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    for row in table.rows[:heads]:  # they are repeated on each page
        add_xml(row._tr.get_or_add_trPr(), "tblHeader")
    for note in layout.notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(_printable(note)).font.size = points(8)
        paragraph.paragraph_format.space_before = points(4)
    document.save(str(target))


def write_excel(layout: TableLayout, target: Path) -> None:
    """A cell that is one number is stored as a number. Labels are always text, and never formulas."""
    xlsxwriter, rows = require("xlsxwriter", "tables", "A table for Excel"), layout.rows()
    longest = max(len(text) for own in (*rows, layout.notes) for text in own or [""])
    if len(layout.header) > _EXCEL_COLUMNS or longest > _EXCEL_TEXT:
        raise SvytrimError(
            "Excel cannot hold so wide a table, or so long a label. Save it as .csv."
        )
    book = xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True})
    sheet, widths, top = (
        book.add_worksheet("Table"),
        _widths(layout, rows),
        int(bool(layout.spans())),
    )

    def put(row: int, column: int, text: str, **style: object) -> None:
        # XlsxWriter would take this for its own markup, unless the text comes in parts.
        if text.startswith("<r>") and text.endswith("</r>"):
            sheet.write_rich_string(row, column, text[0], text[1], text[2:], book.add_format(style))
        else:
            sheet.write_string(row, column, text, book.add_format(style))

    for j, width in enumerate(widths):
        sheet.set_column(j, j, width)
        put(0, j, "", top=1)
        heading = {"bold": True, "text_wrap": True, "bottom": 1, "top": int(not top)}
        put(top, j, rows[0][j], align="right" if j else "left", **heading)
    for label, columns in layout.spans():
        above = {"bold": True, "text_wrap": True, "align": "center", "top": 1, "bottom": 1}
        if len(columns) > 1:
            sheet.merge_range(0, columns[0], 0, columns[-1], "", book.add_format(above))
        put(0, columns[0], label, **above)
    for k, (line, (label, *cells)) in enumerate(zip(layout.lines, rows[1:], strict=True), top + 1):
        rule = int(k == top + len(layout.lines))
        put(k, 0, label, align="left", indent=line.depth, text_wrap=True, bottom=rule)
        for j, text in enumerate(cells, 1):
            if found := _NUMBER.fullmatch(text):
                form = (
                    "#,##" * ("," in text) + "0" + f".{'0' * len(found[3] or '')}" * bool(found[3])
                )
                style = book.add_format({"num_format": form, "bottom": rule})
                sheet.write_number(k, j, float(text.replace(",", "")), style)
            else:
                put(k, j, text, align="right", bottom=rule)
    for k, note in enumerate(layout.notes, top + len(rows) + 1):
        small = {"font_size": 9, "text_wrap": True, "valign": "top"}
        sheet.merge_range(k, 0, k, len(widths) - 1, "", book.add_format(small))
        sheet.set_row(k, 13 * (1 + len(note) // max(int(1.15 * sum(widths)), 1)))
        put(k, 0, note, **small)
    sheet.freeze_panes(top + 1, 1)
    sheet.fit_to_pages(1, 0)
    if sum(widths) > 90:
        sheet.set_landscape()
    book.close()
    target.write_bytes(stream.getvalue())
