"""What `show_tree` returns: a tree of plain text, drawn for a terminal or for a notebook."""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field

from kakuritu.display import text
from kakuritu.display.sheet import AMBER, BLUE

_RED = "#e5534b"
_LINES = "├─ ", "└─ ", "│  ", "→"
_ASCII_LINES = "|- ", "`- ", "|  ", "->"
_FAINT = "opacity:0.7"


class Kind(enum.Enum):
    """What the model did next. The value is its style on a page, where the words say it too."""

    CHOICE = ""
    RETURN = f"background:{BLUE}38"
    FAILURE = f"background:{_RED}38"
    UNEXPLORED = f"background:{AMBER}38"
    ERROR = f"background:{_RED}38;font-weight:bold;outline:1px solid {_RED}"


@dataclass
class Node:
    """A branch, and what follows it. It holds no value of the user's, and no suspended run."""

    value: str = ""
    weight: str = ""
    kind: Kind = Kind.CHOICE
    evidence: str = ""
    event: str = ""
    source: str = ""
    place: str = ""
    children: list[Node] = field(default_factory=list)


@dataclass(repr=False)
class Drawing:
    """The top of a model's tree. Print it, or leave it as the last line of a cell."""

    root: Node
    evidence: str = "0"
    unexplored: str = ""
    errors: int = 0
    too_large: bool = False
    alarm: list[str] = field(default_factory=list)  # The lines of the first ReplayError.

    def __repr__(self) -> str:
        *_, arrow = glyphs = _LINES if text.can_print("".join(_LINES)) else _ASCII_LINES
        lines = [_sequel(self.root, arrow), *_below(self.root, "", glyphs), *self._notes()]
        return text.encodable("\n".join([*lines, *self._alarm()]))

    def _repr_html_(self) -> str:
        notes = "".join(
            f'<div style="margin-top:0.3em">{text.escape(n)}</div>' for n in self._notes()
        )
        alarm = ""
        if self.alarm:
            style = f"border-left:3px solid {_RED};padding:0.3em 0.6em;margin:0.3em 0"
            headline, *lines = self._alarm()
            rest = "".join(f"<div>{text.code(line, wrap=True)}</div>" for line in lines)
            alarm = f'<div style="{style}"><b>{headline}</b>{rest}</div>'
        tree = _html(self.root, "")
        style = "font-family:monospace;font-size:13px;line-height:1.7"
        return f'<div style="{style}">{alarm}{tree}{notes}</div>'

    def _notes(self) -> list[str]:
        last = f"evidence {self.evidence}"
        if self.unexplored:
            last += f", unexplored {self.unexplored}"
        if self.errors:
            last += f", and {text.count(self.errors, 'path')} raised an error"
        return [*["The tree is too large to show to this depth."] * self.too_large, last]

    def _alarm(self) -> list[str]:
        return ["THIS TREE CANNOT BE TRUSTED.", *self.alarm] if self.alarm else []


def _sequel(node: Node, arrow: str) -> str:
    what = " at ".join(filter(None, [node.event, node.source]))
    place = f"  [{node.place}]" * bool(node.place)
    return f"{node.evidence} {arrow} " * bool(node.evidence) + what + place


def _heads(node: Node, printable: bool) -> list[str]:
    """The value and weight of each branch, lined up."""
    values = [text.encodable(c.value) if printable else c.value for c in node.children]
    room = max(map(text.width, values), default=0)
    longest = max((len(child.weight) for child in node.children), default=0)
    return [
        f"{text.pad(value, room)} {f'({child.weight})':<{longest + 2}}"
        for value, child in zip(values, node.children, strict=True)
    ]


def _below(node: Node, indent: str, glyphs: tuple[str, str, str, str]) -> Iterator[str]:
    fork, corner, stem, arrow = glyphs
    for head, child in zip(_heads(node, True), node.children, strict=True):
        last = child is node.children[-1]
        yield f"{indent}{corner if last else fork}{head} {arrow} {_sequel(child, arrow)}"
        yield from _below(child, indent + ("   " if last else stem), glyphs)


def _html(node: Node, head: str) -> str:
    parts = [f"{text.code(head)} →"] if head else []
    if node.evidence:
        parts.append(f"{node.evidence} →")
    if node.event:
        style = f"{node.kind.value};padding:0.1em 0.4em;border-radius:3px"
        parts.append(f'<span style="{style}">{text.code(node.event)}</span>')
    if node.source:
        parts.append("at " * bool(node.event) + text.code(node.source))
    if node.place:
        parts.append(f'<span style="{_FAINT};margin-left:0.8em">{text.code(node.place)}</span>')
    line = f'<div style="white-space:nowrap">{" ".join(parts)}</div>'
    if not node.children:
        return line
    children = "".join(map(_html, node.children, _heads(node, False)))
    style = "margin-left:0.5em;padding-left:1.2em;border-left:1px solid #8888"
    return f'{line}<div style="{style}">{children}</div>'
