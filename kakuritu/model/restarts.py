"""The two ways in which inference starts again.

Each names its `owner`, which alone catches it. They are no `Exception`s, since they pass through
the model's own handlers, and through any inference that lies between.
"""

from __future__ import annotations


class Restart(BaseException):
    """An assumption has been withdrawn. The owner forgets what rested on it, and begins again."""

    def __init__(self, owner: object) -> None:
        self.owner = owner


class Plain(BaseException):
    """A shortcut cannot be taken. The owner gives it up, and runs the call plainly."""

    def __init__(self, owner: object, reason: str = "") -> None:
        self.owner, self.reason = owner, reason
