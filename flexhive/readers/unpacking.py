"""From the bytes on disk to the bytes of a table, and from those to text."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from flexhive.fields import BadKeyError
from flexhive.readers import limits
from flexhive.readers.read_report import ReadReport, some

_PIECE_BYTES = 1 << 24
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",  # starts like UTF-16's, so it is tried first
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]


@contextmanager
def _sound_archive() -> Iterator[None]:
    try:
        yield
    except BadKeyError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise BadKeyError("file", f"cannot be unpacked ({error}); export it again") from None


def gunzip(packed: bytes) -> bytes:
    pieces, size, source = [], 0, io.BytesIO(packed)
    with _sound_archive(), gzip.open(source) as stream:
        # The size in the trailer wraps at 4 GB and is noise in a cut file, so count what comes.
        while piece := stream.read(_PIECE_BYTES):
            size += len(piece)
            limits.check_unpacked(size, source.tell(), limits.MOST_BYTES)
            pieces.append(piece)
    return b"".join(pieces)


def unzip(packed: bytes) -> dict[str, bytes]:
    """The files of a zip archive, such as a workbook. None is read past its declared size."""
    with _sound_archive(), zipfile.ZipFile(io.BytesIO(packed)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX/")
        ]
        most_bytes = limits.MOST_BYTES if len(members) == 1 else limits.MOST_MARKUP_BYTES
        limits.check_unpacked(sum(each.file_size for each in members), len(packed), most_bytes)
        return {each.filename: archive.open(each).read(each.file_size + 1) for each in members}


def only_member(members: dict[str, bytes]) -> bytes:
    if len(members) != 1:
        cause = f"is neither an xlsx workbook nor one packed table: it holds {some(list(members))}"
        raise BadKeyError("file", f"{cause}; unpack it, or save it as xlsx or CSV")
    return next(iter(members.values()))


def decode(raw: bytes, encoding: str | None, report: ReadReport) -> tuple[str, str]:
    """The text with plain line ends, and the name of its encoding."""
    name = _marked_encoding(raw) or encoding or _unmarked_encoding(raw, report)
    try:
        text = raw.decode(name)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f'line {line} is not {name}; correct it, or name the encoding, such as "cp1252"'
        raise BadKeyError("encoding", cause) from None
    if "\0" in text[:4096]:
        raise BadKeyError("file", "is not a table; expected CSV, TSV, xlsx, Parquet or JSON")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, name


def _marked_encoding(raw: bytes) -> str | None:
    if raw.startswith(codecs.BOM_UTF8):
        return "UTF-8"
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)


def _unmarked_encoding(raw: bytes, report: ReadReport) -> str:
    head = raw[:4096]
    for name, high_bytes in (("UTF-16-LE", head[1::2]), ("UTF-16-BE", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head):
            return name
    if b"\0" in head:
        return "latin-1"  # decodes anything, and is then refused as no text
    try:
        raw.decode()
    except UnicodeDecodeError:
        marks = Counter(re.findall(r"[^\0-\x7f]", raw[:300_000].decode(errors="replace")))
        if marks["\ufffd"] < marks.total() / 5:
            return "UTF-8"  # with a stray byte, whose line the caller names
        name = _code_page(raw)
        report.warn(f"is not UTF-8, and was read as {name}; if names look wrong, set `encoding`")
        return name
    return "UTF-8"


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # A table is nearly all digits, which would drown the few words that tell.
    cells = re.finditer(rb"[^\0-\x1f,;]{0,30}[\x80-\xff][^\0-\x1f,;]{0,30}", raw[:300_000])
    words = b" ".join(dict.fromkeys(cell[0] for cell in islice(cells, 2000)))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        return "cp1252"  # a few accents among Latin letters: too little to tell, so the commonest
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
