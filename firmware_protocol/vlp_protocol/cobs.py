"""Consistent overhead byte stuffing: takes the zeros out, so that a zero can end a packet."""

_LONGEST_RUN = 254


def stuff(data: bytes) -> bytes:
    """`data` as blocks, each a length byte and the run of bytes up to the next zero."""
    out = bytearray()
    for run in data.split(b"\0"):
        while len(run) >= _LONGEST_RUN:
            out += b"\xff" + run[:_LONGEST_RUN]
            run = run[_LONGEST_RUN:]
        out.append(len(run) + 1)
        out += run
    return bytes(out)


def unstuff(data: bytes) -> bytes | None:
    """The reverse of `stuff`, for `data` without zeros. None if a block runs past the end."""
    out = bytearray()
    start, size = 0, len(data)
    while start < size:
        length = data[start]
        out += data[start + 1 : start + length]
        start += length
        if length <= _LONGEST_RUN and start < size:
            out.append(0)
    return bytes(out) if start == size else None
