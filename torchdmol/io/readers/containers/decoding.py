"""Bytes in any encoding to UTF-8 with plain line ends."""

import codecs
import re

from torchdmol.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_TEXT = (
    "this is binary data of no supported format, or damaged text. Export the field as CSV, xlsx, npz, "
    "MAT, HDF5 or VTU; for text in an unusual encoding, set data.encoding."
)


def check_text(head: bytes, encoding: str | None) -> None:
    """Refuse binary data from its first bytes."""
    try:
        text = head.decode(encoding or _wide_encoding(head) or "latin-1", errors="ignore")
    except UnicodeError:
        raise InputError(f"the text is not valid {encoding}. Correct data.encoding.") from None
    if _CONTROL.search(text):
        raise InputError(_NOT_TEXT)


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8 with no byte-order mark, and with every line end a line feed."""
    encoding = encoding or _wide_encoding(data[:4096])
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(
                f"the text is not valid {encoding}: it is cut short or in another encoding. "
                "Export it again, or set data.encoding."
            ) from None
    elif not data.isascii():
        data = _decode_unmarked(data.removeprefix(codecs.BOM_UTF8), notes).encode()
    if b"\0" in data:
        raise InputError(_NOT_TEXT)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their mark, or by the zero bytes in a table of numbers."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = tuple(head[start::4].count(0) > len(head) / 8 for start in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decode_unmarked(data: bytes, notes: list[str]) -> str:
    """Decode UTF-8 or a legacy code page.

    Windows-1252 goes before detection, which has too few letters to go on in a table of numbers. A wrong
    code page cannot change a digit, and a garbled unit is refused later.
    """
    try:
        return data.decode()
    except UnicodeError:
        pass
    try:
        encoding, text = "Windows-1252", data.decode("cp1252")
    except UnicodeError:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[: data.find(b"\n", 20_000) + 1 or None]).best()
        encoding = guess.encoding if guess and "utf" not in guess.encoding else "latin-1"
        text = data.decode(encoding, errors="replace")
    notes.append(f"The text is not UTF-8 and was read as {encoding}. Set data.encoding if names look wrong.")
    return text
