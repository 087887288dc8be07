"""The little Markdown that the manual uses, as HTML. QGIS ships no library for it, and Qt's needs a display."""

from __future__ import annotations

import re
from html import escape
from typing import Callable

_BLOCK = re.compile(r"```\w*\n(.*?)```|((?:[^\n]+\n?)+)", re.DOTALL)
_INLINE = re.compile(r"`([^`]+)`|(!?)\[([^\]]+)\]\(([^)]+)\)|\*\*(.+?)\*\*|\*(\w.*?)\*", re.DOTALL)
_ITEM = re.compile(r"^(?:-|(\d+)\.) ", re.MULTILINE)


def to_html(text: str, address: Callable[[str], str]) -> str:
    """`address` turns the target of a link or an image into a URL."""

    def marked(found: re.Match) -> str:
        code, image, words, target, bold, slanted = found.groups()
        if target:
            url = escape(address(target))
            return (
                f'<img alt="{words}" src="{url}" style="max-width:100%">' if image else f'<a href="{url}">{words}</a>'
            )
        return f"<code>{code}</code>" if code else f"<b>{bold}</b>" if bold else f"<i>{slanted}</i>"

    def inline(words: str) -> str:
        return _INLINE.sub(marked, escape(words.strip(), quote=False))

    def row(line: str, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{inline(cell)}</{tag}>" for cell in line.split("|")[1:-1]) + "</tr>"

    def block(found: re.Match) -> str:
        code, words = found.groups()
        if code is not None or words.startswith("    "):
            return f"<pre>{escape(code or words)}</pre>"
        if words.startswith("#"):
            marks, _, title = words.partition(" ")
            anchor = re.sub(r"[^\w-]", "", title.strip().lower().replace(" ", "-"))
            return f'<h{len(marks)} id="{anchor}">{inline(title)}</h{len(marks)}>'
        if words.startswith("|"):
            header, _, *lines = words.splitlines()
            return f'<table class="words">{row(header, "th")}{"".join(row(line, "td") for line in lines)}</table>'
        if first := _ITEM.match(words):
            items = "".join(f"<li>{inline(item)}</li>" for item in _ITEM.split(words)[2::2])
            return f'<ol start="{first[1]}">{items}</ol>' if first[1] else f"<ul>{items}</ul>"
        return f"<p>{inline(words)}</p>"

    return "\n".join(map(block, _BLOCK.finditer(text)))
