"""All that is kept of an image that is coded exactly: its arrays, and what its file says of them."""

from dataclasses import dataclass, field
from typing import Any

from nnzoo.media.images.stored_arrays import StoredArray


@dataclass(frozen=True)
class StoredImage:
    """Only a TIFF has several `arrays`: its series, their smaller levels, and its previews."""

    arrays: list[StoredArray]
    metadata: dict[str, Any] = field(default_factory=dict)  # as fields of a `Picture`
    label: object = "the image"  # what a message calls it
