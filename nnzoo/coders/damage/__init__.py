"""Damage as pictures really collect it: chains of coders, crops, resizes and sharpening."""

from nnzoo.coders.damage import edits, savings, video_frame  # noqa: F401  # they register their steps
from nnzoo.coders.damage.chains import Chain, Damage, OneOf
from nnzoo.coders.damage.steps import DAMAGE_STEPS, Pair, Setting, Step

__all__ = ["DAMAGE_STEPS", "Chain", "Damage", "OneOf", "Pair", "Setting", "Step"]
