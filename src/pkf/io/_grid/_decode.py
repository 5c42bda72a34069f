"""Convert text in any encoding to UTF-8."""

import codecs
import re
import unicodedata
from itertools import pairwise

from pkf._messages import Message, Option, logger

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A table has too few words to tell some of these apart, and then the earlier one wins.
_LEGACY = ["cp1252", "cp1250", "mac_roman", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253"]
# Accented letters do not come in threes, and half-width kana are rare.
_UNUSUAL = re.compile(r"[\xc0-\u024f]{3}|[\uff61-\uff9f]")
# Doubts about an encoding, on charset_normalizer's scale of chaos: it was rejected there, it gives
# odd text, it is not the commonest, and for each place down the list.
_REJECTED, _ODD_TEXT, _NOT_CP1252, _PER_PLACE = 0.3, 0.2, 0.02, 0.005
_SYMBOLS = set("µ°±²³×–—‘’“”…®©\xa0")
_INVISIBLE = re.compile(r"[\ufeff\u200b\u200e\u200f\x00\x1a]|\x1b\[[\d;]*m")


def tidy(text: str) -> str:
    """The text without invisible characters, and with each accented letter in one form."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def as_utf8(data: bytearray, name: str, encoding: str | None) -> bytes | bytearray:
    """The data as UTF-8, with line feeds for line ends. Binary data are refused."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text: bytes | bytearray = data
    if marked or encoding or not data.isascii():
        text = _decoded(data, name, marked or encoding).encode()
    if 10 * text[:10_000].count(0) > min(len(text), 10_000):
        raise ValueError(f"{name} is not a text table or a workbook. Save it as CSV.")
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _decoded(data: bytearray, name: str, encoding: str | None) -> str:
    """Decode as `encoding` or UTF-8. If none is given and UTF-8 fails, guess, with a warning."""
    try:
        return data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(
            Message(Option("encoding", encoding), " is unknown. Try 'cp1250' or 'utf-8'.")
        ) from error
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"{name} is not valid {encoding} text. Save it as UTF-8.") from error
        start = error.start
    words = re.findall(
        rb"[^\t\r\n,;\x80-\xff]{0,20}[\x80-\xff][^\t\r\n,;]{0,40}",
        data[max(start - 20, 0) :][: 2**20],
    )
    best, *others = _likely_encodings(list(dict.fromkeys(map(bytes, words)))[:200])
    rival = [
        Option("encoding", other)
        for other in others
        if words[0].decode(other, "replace") != words[0].decode(best, "replace")
    ]
    logger.warning(
        Message(
            f"{name} is not UTF-8, so it was read as {best}, which gives "
            f"{words[0].decode(best, 'replace')!r}. If that is wrong, pass another, such as ",
            rival[0] if rival else Option("encoding", "cp1250"),
            ".",
        )
    )
    if best != "cp1252":
        return data.decode(best, "replace")
    # Byte by byte, since a file that was edited on two systems is partly UTF-8.
    strays = {0xDC00 + byte: bytes([byte]).decode(best, "replace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _likely_encodings(words: list[bytes]) -> list[str]:
    """The legacy encodings, ordered by how natural these words look in each."""
    from charset_normalizer import from_bytes

    # Whatever is UTF-8 already says nothing about the rest.
    sample = b" ".join(word for word in words if "\ufffd" in word.decode("utf-8", "replace"))
    if {each for each in sample.decode("cp1252", "replace") if not each.isascii()} <= _SYMBOLS:
        return _LEGACY[:1]
    found = from_bytes(b"sample name and condition " + sample, cp_isolation=_LEGACY)
    chaos = {name: match.chaos for match in found for name in match.could_be_from_charset}

    def doubt(name: str) -> float:
        text = sample.decode(name, "replace")
        signs = (
            x for x in text if not x.isascii() and unicodedata.category(x) not in ("Ll", "Lu", "Lo")
        )
        rises = any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(text))
        odd = rises or bool(_UNUSUAL.search(text) or set(signs) - _SYMBOLS)
        return (
            chaos.get(name, _REJECTED)
            + _ODD_TEXT * odd
            + _PER_PLACE * _LEGACY.index(name)
            + _NOT_CP1252 * (name != "cp1252")
        )

    return sorted(_LEGACY, key=doubt)
