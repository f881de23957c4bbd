"""Cuts a byte stream at a delimiter, in bounded memory."""


class Splitter:
    """Gives the same pieces however the bytes arrive.

    The bytes before the first delimiter are left out: the port was opened part way through them.
    """

    def __init__(self, delimiter: bytes, longest: int) -> None:
        self._delimiter = delimiter
        self._longest = longest
        self._pending = b""
        self._skipping = True

    def feed(self, data: bytes) -> list[bytes | None]:
        """The non-empty pieces that `data` completes, with one None for each that is too long."""
        *whole, rest = (self._pending + data).split(self._delimiter)
        if self._skipping and whole:
            del whole[0]
            self._skipping = False
        pieces = [piece if len(piece) <= self._longest else None for piece in whole if piece]
        if len(rest) > self._longest and not self._skipping:
            pieces.append(None)
            self._skipping = True
        self._pending = b"" if self._skipping else rest
        return pieces
