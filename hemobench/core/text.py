"""Decoding text files as editors and spreadsheets really save them."""

import codecs
import locale
import re
from contextlib import suppress

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950")
_BYTES_TO_JUDGE = 2**16


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    zeros_even, zeros_odd = head[0::2].count(0), head[1::2].count(0)
    if max(zeros_even, zeros_odd) > len(head) / 4:
        return "utf-16-le" if zeros_odd > zeros_even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _code_page(head: bytes) -> str:
    """This computer's own, or Western unless whole words lie outside ASCII."""
    if re.search(rb"[\xc2-\xef][\x80-\xbf]", head) and _is_nearly_utf8(head):
        return "utf-8"
    if (local := locale.getencoding().lower()).startswith("cp") and local != "cp1252":
        with suppress(UnicodeDecodeError, LookupError):
            codecs.getincrementaldecoder(local)().decode(head)
            return local
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", head):
        return "cp1252"
    # The library guesses badly from a few words, so Cyrillic is tested for here. Text in another
    # script, read as Cyrillic, has capitals inside its words.
    runs = re.findall(r"[^\0-\x7f]{3,}", head[:_BYTES_TO_JUDGE].decode("cp1251", "replace"))
    if runs and all(re.fullmatch("[\u0400-\u045f][\u0430-\u045f]+", run) for run in runs):
        return "cp1251"
    from charset_normalizer import from_bytes

    cells = re.split(rb'[\s,;"]', head[:_BYTES_TO_JUDGE])
    words = b" ".join(cell for cell in cells if not cell.isascii())
    guess = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"


def _is_nearly_utf8(head: bytes) -> bool:
    """Whether a few stray bytes are all that keeps it from being UTF-8."""
    text = head.decode("utf-8", "replace")
    return 3 * text.count("\ufffd") < sum(not character.isascii() for character in text)
