"""The steps that code a still picture and decode it again."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from nnzoo.coders.base import create_coder
from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Setting, Step
from nnzoo.coders.pillow import Jpeg
from nnzoo.data.pixels import from_pil, to_pil
from nnzoo.support.errors import UsageError, check_choice

# Pillow ignores an option that it does not know, so a misspelt one would change nothing.
_OPTIONS = {
    "jpeg": ("subsampling", "smooth", "keep_rgb"),
    "webp": ("method",),
    "avif": ("speed", "subsampling", "range"),
}


@DAMAGE_STEPS.register("save")
class Save(Step):
    """As Pillow saves `format`, which is jpeg, webp or avif: at `quality`, and with any of its `options`."""

    def __init__(self, format: str, quality: Any, **options: Any) -> None:
        check_choice("format", format, _OPTIONS)
        for name in options:
            check_choice(f"option of {format}", name, _OPTIONS[format])
        self._format = format
        self._quality = Setting(f"the quality of {format}", quality, (0, 100))
        self._options = {name: Setting(f"the {name} of {format}", each) for name, each in options.items()}

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        file, quality = io.BytesIO(), round(self._quality.draw(rng))
        options = {name: setting.draw(rng) for name, setting in self._options.items()}
        try:
            pair.damaged.save(file, self._format, quality=quality, **options)
        except (ValueError, TypeError, OSError) as error:
            raise UsageError(f"Pillow cannot save {self._format} with {options}: {error}") from error
        return pair.coded(Image.open(file), is_jpeg=self._format == "jpeg")


@DAMAGE_STEPS.register("code")
class Code(Step):
    """With any of nnzoo's coders, or a plugin's. `coder` has its name and its settings."""

    def __init__(self, coder: Mapping[str, Any]) -> None:
        if not isinstance(coder, Mapping):
            raise UsageError(f"the coder of code is a mapping such as {{name: quadtree}}, not {coder!r}")
        self._settings = {name: Setting(f"coder.{name}", each) for name, each in coder.items()}
        for end in (0, -1):
            create_coder({name: setting.values[end] for name, setting in self._settings.items()})

    def __call__(self, pair: Pair, rng: np.random.Generator) -> Pair:
        coder = create_coder({name: setting.draw(rng) for name, setting in self._settings.items()})
        pixels = from_pil(pair.damaged)
        coder.fit([pixels], rng)
        return pair.coded(to_pil(coder.code(pixels).pixels), is_jpeg=isinstance(coder, Jpeg))
