"""Reads CSV and its kin, whose cells are the pieces. Python's `csv` does not tell where a cell stands."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from .body import Body, Piece
from .charsets import Encoding, UnreadableError, charset_of, decode_text
from .json_text import Edit
from .sniffing import wide_encoding

_DECLARED = re.compile(r"csv|tsv|(?:tab|comma)-separated|ms-excel")
# A cell ends at a separator or a line's end. Quotes that do not enclose a whole cell are plain text.
_CELLS = {
    separator: re.compile(
        rf'(?:[ \ufeff]*"([^"]*(?:""[^"]*)*)" *|([^{separator}\r\n]*))'
        rf"(?:({re.escape(separator)})|\r\n?|\n|\Z)"
    )
    for separator in "\t;,|:^~"
}
# Prose and code have the other separators in every line too often.
_COMMON_SEPARATORS = "\t;,|"
# A title and notes may stand above the headings. These bounds on the search for them were chosen by hand.
_FIRST_ROWS, _FIRST_CHARACTERS = 30, 64 * 1024
_HEADING = re.compile(r"(?!.*(?:\d{4}|@))(?=.*[^\W\d_]).{1,80}", re.DOTALL)
# Making all digits zeros finds a long number several times faster than `re` does.
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_NUMBER_LINE = re.compile(r'^"?\d{7,}"?\r?$', re.MULTILINE)
# A stream's row has to fit one reply to the gateway.
_LONGEST_ROW = 1 << 20


class Layout(NamedTuple):
    separator: str
    headings: list[str]


def is_table_type(content_type: str) -> bool:
    return _DECLARED.search(content_type) is not None


def layout_of(source: str, is_declared: bool) -> Layout | None:
    """Return None for text that is no table. One that is not declared needs headings and even rows."""
    # Prose can pass for a table, and only a long number needs a heading to say what it is.
    if not is_declared and b"0000000" not in source.encode(errors="ignore").translate(_ZEROS, b" .-"):
        return None
    start = source[:_FIRST_CHARACTERS]
    best, best_score = None, (0, 0)
    for separator in _CELLS if is_declared else _COMMON_SEPARATORS:
        if separator not in start:
            continue
        rows = [row for row in islice(_rows(start, separator), _FIRST_ROWS) if any(row)] or [[]]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        width, count = max(widths.items(), key=lambda each: (each[1], each[0]), default=(0, 0))
        headings = max(rows, key=_count_headings)
        below = len(rows) - rows.index(headings)
        is_even = count >= max(2, below * 0.8) and _count_headings(headings) >= max(2, width - 1)
        # A comma may be in every row as a decimal mark, but only the separator is between the headings.
        score = (_count_headings(headings) * count, count)
        is_split = len(headings) > 1 or not _count_headings(headings)
        if (is_even or (is_declared and is_split)) and score > best_score:
            best, best_score = Layout(separator, headings), score
    if best is None and (is_declared or _NUMBER_LINE.match(start.partition("\n")[2])):
        return Layout(",", next((row for row in _rows(start, ",") if any(row)), []))
    return best


def _rows(source: str, separator: str) -> Iterator[list[str]]:
    row = []
    for cell in _CELLS[separator].finditer(source):
        row.append((cell[1] or cell[2] or "").strip(" \ufeff"))
        if not cell[3]:
            yield row
            row = []


def _count_headings(row: list[str]) -> int:
    return sum(1 for cell in row if len(cell) <= 80 and _HEADING.fullmatch(cell))


class Table(Body):
    """A cell's path is its column's heading."""

    def __init__(self, source: str, is_request: bool, encoding: Encoding, path: str, layout: Layout) -> None:
        super().__init__("", is_request, encoding, path=path)
        self.source, self._separator = source, layout.separator
        paths = {column: (name,) for column, name in enumerate(layout.headings) if _count_headings([name])}
        column, add = 0, self.pieces.append
        for cell in _CELLS[layout.separator].finditer(source, source.startswith("\ufeff")):
            quoted, bare, has_next = cell.groups()
            if bare:
                add(Piece(bare, "unknown", 0, "field", paths.get(column, ()), *cell.span(2)))
            elif quoted:
                text, (start, end) = quoted.replace('""', '"'), cell.span(1)
                add(Piece(text, "unknown", 0, "field", paths.get(column, ()), start - 1, end + 1))
            column = column + 1 if has_next else 0

    def edit(self, piece: Piece, text: str) -> Edit:
        was_quoted = piece.end - piece.start > len(piece.text)
        if was_quoted or any(each in text and each not in piece.text for each in f'{self._separator}"\r\n'):
            text = '"' + text.replace('"', '""') + '"'
        return piece.start, piece.end, text


class TableReader:
    """Reads a table that is streamed, however its bytes are cut."""

    def __init__(self, content_type: str) -> None:
        self._charset, self._pending = charset_of(content_type), b""
        self._start, self._layout = "", Layout(",", [])
        self._wide: str | None = None

    def feed(self, chunk: bytes, is_last: bool) -> Table | None:
        """Return the rows that this chunk completes."""
        data = self._pending = self._pending + chunk
        if not self._start:
            self._wide = wide_encoding(data)
        end = len(data) if is_last else self._rows_end(data) if b"\n" in chunk or b"\r" in chunk else 0
        if len(data) - end > _LONGEST_ROW:
            raise UnreadableError("A row of the table is too long to check.")
        if not end:
            return None
        if self._wide:
            encoding = self._wide, "surrogatepass"
            source = codecs.getincrementaldecoder(self._wide)("surrogatepass").decode(data[:end])
        else:
            source, encoding = decode_text(data[:end], self._charset)
        # The headings may stand below a title, so the first rows can still change the layout.
        if len(self._start) < _FIRST_CHARACTERS and self._start.count("\n") < _FIRST_ROWS:
            self._start += source[:_FIRST_CHARACTERS]
            self._layout = layout_of(self._start, is_declared=True) or self._layout
        self._pending = data[end:]
        return Table(source, False, encoding, "", self._layout)

    def _rows_end(self, data: bytes) -> int:
        codec = self._wide or "latin-1"
        text = codecs.getincrementaldecoder(codec)("surrogatepass").decode(data)
        end = position = quotes = 0
        for line in re.finditer(r"[\r\n]+", text):
            quotes, position = quotes + text.count('"', position, line.end()), line.end()
            # A line's end inside quotes ends no row, unless the quote is a stray one that nothing closes.
            if quotes % 2 == 0 or position - end > _FIRST_CHARACTERS:
                end, quotes = position, 0
        return len(text[:end].encode(codec, "surrogatepass"))
