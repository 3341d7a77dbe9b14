"""A frame's code as several range codes, so that threads can read the rows of a large residual at once.

Row r of a plane's root blocks is in substream r modulo their number. Substream 0 is the frame's main code.
The others start from its contexts as the plane begins, and what they learn is not kept. Each has its own
last QP offset. No other prediction is lost, since a row waits for the one above it.
"""

from collections.abc import Sequence

from nnzoo.bitstream.fields import Cursor, invalid, varints

MOST_SUBSTREAMS = 16  # of a plane

_LEAST_BYTES = 512  # of a code that begins with its substreams' lengths. A shorter one is the main code alone
_COEFFICIENTS_EACH = 2000  # counted up to the last of each block. They take some 400 bytes
_LEAST_ROOTS = 256  # of a plane that may have several


def count_for(coefficients: int, rows: int, columns: int) -> int:
    """For a plane of so many root blocks. It does not depend on the threads."""
    if rows * columns < _LEAST_ROOTS:
        return 1
    return max(1, min(coefficients // _COEFFICIENTS_EACH, rows // 2))


def joined(main: bytes, others: Sequence[Sequence[bytes]]) -> bytes:
    """`others` has those of each plane."""
    codes = [code for plane in others for code in plane]
    if not codes and len(main) < _LEAST_BYTES:
        return main
    if not codes:
        return varints(0) + main
    head = varints(len(main) + 1, *map(len, others), *map(len, codes))
    return (head + main + b"".join(codes)).ljust(_LEAST_BYTES, b"\0")


def split(data: bytes, planes: int) -> tuple[bytes, list[list[bytes]]]:
    """The inverse of `joined`. Raises StreamError."""
    cursor = Cursor(data)
    if len(data) < _LEAST_BYTES or not (size := cursor.varint("a code's length")):
        return cursor.rest(), [[] for _ in range(planes)]
    counts = [cursor.varint("the number of substreams", 0, MOST_SUBSTREAMS - 1) for _ in range(planes)]
    sizes = [[cursor.varint("a substream's length") for _ in range(count)] for count in counts]
    main, others = cursor.take(size - 1), [[cursor.take(each) for each in plane] for plane in sizes]
    if any(cursor.rest()):
        raise invalid("bytes follow a frame's substreams")
    return main, others
