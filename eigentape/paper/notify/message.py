"""Events as one JSON message that Slack, Discord and a program can all read."""

import html
import re
from typing import Any

from eigentape.paper.notify.events import Event

MOST_EVENTS = 50
_ROOM = 2000  # Discord's limit, in UTF-16 units
_LINE = 400  # even with each character escaped, a line and the title fit
_MARKDOWN = re.compile(r"[\\*_~`|<>\[\]#]")
_NO_PREVIEWS = 4  # a flag of Discord's


def compose(account: str, events: list[Event]) -> dict[str, Any]:
    """With as many of the first events as fit, and at least one."""
    lines = [f"eigentape {account[:80]}"]
    for event in events:
        text = event["text"]
        lines.append(text if len(text) <= _LINE else f"{text[:_LINE]}…")
    while len(lines) > 2 and len(_for_discord(lines).encode("utf-16-le", "replace")) > 2 * _ROOM:
        lines.pop()
    return {
        "text": html.escape("\n".join(lines), quote=False),  # in Slack, <!channel> calls everyone
        "mrkdwn": False,
        "content": _for_discord(lines),
        "allowed_mentions": {"parse": []},
        "flags": _NO_PREVIEWS,
        "account": account,
        "events": events[: len(lines) - 1],
    }


def _for_discord(lines: list[str]) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", "\n".join(lines))
