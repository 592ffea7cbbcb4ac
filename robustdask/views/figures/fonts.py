"""Installed fonts for ids that matplotlib's own font cannot draw, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

# This font of matplotlib's claims every character, but draws each as a box.
_LAST_RESORT_FONT = "Last Resort"


def families_for(text: str) -> list[str]:
    """The user's font families, and then installed ones that have the characters which those lack."""
    families = list(rcParams["font.family"])
    missing = {ord(character) for character in text if character.isprintable() and not character.isascii()}
    for family in families:
        if missing:
            missing -= _characters_in(font_manager.findfont(font_manager.FontProperties(family=[family])))
    return families + list(_families_covering(frozenset(missing)) if missing else ())


@cache
def _families_covering(missing: frozenset[int]) -> tuple[str, ...]:
    """Families that together have these characters, or as many of them as any font has."""
    _register_new_fonts()
    fonts = sorted(
        font_manager.fontManager.ttflist,
        key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name, font.name),
    )
    families, tried = [], set()
    for font in fonts:
        if missing and font.name not in tried and not font.name.startswith(_LAST_RESORT_FONT):
            tried.add(font.name)
            if covered := _characters_in(font.fname, missing):
                families.append(font.name)
                missing -= covered
    return tuple(families)


def _characters_in(file: str, among: frozenset[int] | None = None) -> set[int]:
    """The code points that a font file has, or those of ``among`` that it has."""
    with suppress(OSError, RuntimeError):  # matplotlib's list may name a font that is gone, or damaged.
        font = FT2Font(file)
        return set(font.get_charmap()) if among is None else set(filter(font.get_char_index, among))
    return set()


@cache
def _register_new_fonts() -> None:
    """Add the fonts that were installed after matplotlib cached its list, which it never renews."""
    manager = font_manager.fontManager
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):  # It cannot read fonts of bitmaps, as for emoji.
            manager.addfont(file)
