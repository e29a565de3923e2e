"""What a fit in an earlier format means in today's terms. The file itself is never changed."""

from typing import Any

FORMAT = 2


def migrated(facts: dict[str, Any]) -> dict[str, Any]:
    """Format 2 gave baskets a `specification`. Until then it had only the paper's."""
    if facts["format"] == 1 and facts.get("model") == "baskets":
        return facts | {"options": {"specification": "paper"} | facts["options"]}
    return facts
