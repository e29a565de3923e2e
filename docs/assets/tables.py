"""A MkDocs hook that shows a benchmark's table in place of a link to its file, where the link has a line to itself."""

import csv
import re
from pathlib import Path

_LINK = re.compile(r"^\[Table\]\((tables/\w+\.csv)\)$", re.MULTILINE)


def _table(match: re.Match) -> str:
    with (Path(__file__).parents[1] / match[1]).open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    commands_by_conditions: dict[str, dict[str, None]] = {}
    for *_, command, conditions in rows:
        commands_by_conditions.setdefault(conditions, {})[f"`{command}`"] = None
    notes = [f"From {', '.join(commands)} ({conditions})." for conditions, commands in commands_by_conditions.items()]

    figures = [row[:-2] for row in (header, ["---"] * len(header), *rows)]
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in figures]
    return "\n".join([*lines, "", f"<small>{' '.join(notes)}</small>"])


def on_page_markdown(markdown: str, **_) -> str:
    return _LINK.sub(_table, markdown)
