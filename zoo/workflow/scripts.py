"""A figure that draws the user's labels in any script for which a font is installed."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

KEEP_IN_LEGEND = "\u200b"  # stands before an underscore, since matplotlib leaves such a label out of a legend


@cache
def _characters(path: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(path).get_charmap())


@cache
def _add_installed_fonts() -> None:
    """Matplotlib lists the system's fonts once, and misses any that were installed since."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in set(font_manager.findSystemFonts()) - known:
        with suppress(OSError, RuntimeError):  # one that it cannot draw, such as coloured emoji
            font_manager.fontManager.addfont(path)


def _family_with(character: str) -> str | None:
    """An upright sans-serif if there is one. Matplotlib's Last Resort has only boxes."""
    _add_installed_fonts()
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(key=lambda font: (font.style != "normal", font.weight != 400, "Sans" not in font.name, font.name))
    return next((font.name for font in fonts if ord(character) in _characters(font.fname)), None)


def with_fallback_fonts(text: Text) -> None:
    if text.get_text().isascii():
        return
    own = _characters(font_manager.findfont(text.get_fontproperties()))
    lacking = [character for character in text.get_text() if ord(character) not in own and character.isprintable()]
    fallbacks = map(_family_with, lacking)
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *filter(None, fallbacks)])))


class AnyScript(Figure):
    def draw(self, renderer: Any) -> None:
        for axes in self.axes:  # whose ticks have no text until they are asked for it
            axes.get_xticklabels()
            axes.get_yticklabels()
        for text in self.findobj(Text):
            text.set_text(text.get_text().removeprefix(KEEP_IN_LEGEND))
            with_fallback_fonts(text)
        super().draw(renderer)
