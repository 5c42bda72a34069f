"""When a course first leaves its starting level, given that it does."""

from pkf._core.onsets._posterior import Onsets, find_onsets

__all__ = ["Onsets", "find_onsets"]
