"""Installed fonts for ids that matplotlib's own font cannot draw, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

# matplotlib's last fallback has a box for every character.
_BOXES = "Last Resort"


def families_for(text: str) -> list[str]:
    """The user's font families, and then installed ones that have the characters which those lack."""
    families = list(rcParams["font.family"])
    missing = {ord(one) for one in text if one.isprintable() and not one.isascii()}
    for family in families:
        if missing:
            missing -= _characters(font_manager.findfont(font_manager.FontProperties(family=[family])))
    return families + list(_covering(frozenset(missing)) if missing else ())


@cache
def _covering(missing: frozenset[int]) -> tuple[str, ...]:
    """Families that together have these characters, or as many of them as any font has."""
    _notice_new_fonts()
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name, font.name),
    )
    families, tried = [], set()
    for font in fonts:
        if missing and font.name not in tried and not font.name.startswith(_BOXES):
            tried.add(font.name)
            if found := _characters(font.fname, missing):
                families.append(font.name)
                missing -= found
    return tuple(families)


def _characters(file: str, among: frozenset[int] | None = None) -> set[int]:
    with suppress(OSError, RuntimeError):  # matplotlib's list may name a font that is gone, or damaged.
        font = FT2Font(file)
        return set(font.get_charmap()) if among is None else set(filter(font.get_char_index, among))
    return set()


@cache
def _notice_new_fonts() -> None:
    """matplotlib lists the fonts once, at its first use, and never sees one that is installed later."""
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):  # It cannot read fonts of bitmaps, as for emoji.
            manager.addfont(file)
