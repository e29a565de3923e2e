"""A MkDocs hook that turns TeX into MathML at build time, so that browsers typeset it without a script."""

import html
import re

from math_core import LatexError, LatexToMathML
from mkdocs.exceptions import PluginError

_TEX = re.compile(r'<(span|div) class="arithmatex">(.*?)</\1>', re.DOTALL)
_CONVERTER = LatexToMathML()


def on_page_content(content: str, page, **_) -> str:
    def typeset(match: re.Match) -> str:
        tag, tex = match[1], html.unescape(match[2])
        try:
            mathml = _CONVERTER.convert_with_local_state(tex, displaystyle=tag == "div")
        except LatexError as error:
            raise PluginError(f"{page.file.src_uri} has TeX that cannot be typeset: {tex}\n{error}") from error
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return _TEX.sub(typeset, content)
