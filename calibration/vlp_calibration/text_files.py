"""Text from files as editors and spreadsheets save them, in whatever encoding."""

import codecs
import logging
from pathlib import Path
from typing import BinaryIO

from vlp_positioning.errors import InputError

log = logging.getLogger("vlpd")

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a file, with `\\n` for every kind of line end."""
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """All of a file or a pipe. Reading stops just past the limit."""
    with open_input(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(
            f"{path} is larger than the limit of {_size(max_bytes)}. "
            "Check that it is the file you meant, or shorten it."
        )
    return data


def open_input(path: Path) -> BinaryIO:
    """A file that the user named, or the reason why it cannot be read."""
    try:
        return path.open("rb")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the name of a file.") from None
    except PermissionError:
        raise InputError(
            f"{path}: no permission to read it. Change its permissions, or run as its owner."
        ) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode_text(data: bytes, name: str, *, warn_of_guess: bool = True) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or a Windows code page, with `\\n` for every kind of line end.

    A file does not say which code page it is in. All agree on ASCII, so the guess needs no warning
    where only numbers and names in ASCII are read.
    """
    encoding = _evident_encoding(data)
    try:
        text = data.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"{name} begins as {encoding} text but is damaged at byte {error.start}. "
                "Open it in an editor and save it as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        if warn_of_guess and "\0" not in text:
            log.warning(
                "%s, line %d: not UTF-8, so it is read as Windows-1252 (Western European). "
                "If letters come out wrong, save the file as UTF-8.",
                name,
                len(data[: error.start + 1].splitlines()),
            )
    if "\0" in text:
        raise InputError(
            f"{name} is not plain text: it holds zero bytes. "
            "Check that it is the file you meant, and save it as UTF-8 text."
        )
    # Joined files have marks in the middle, and `copy` on Windows ends them with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    start = data[:4096]
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 > 10 * min(even_zeros, odd_zeros):
        return "UTF-16-BE" if even_zeros > odd_zeros else "UTF-16-LE"
    return None


def _size(count: int) -> str:
    unit = 1024 if count % 1024 == 0 and count % 1000 else 1000
    return f"{count / unit**2:g} MB" if count >= unit**2 else f"{count / unit:g} kB"
