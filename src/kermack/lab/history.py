"""The drafts that Undo and Redo go between."""

from collections.abc import Iterator

from kermack.lab.draft import Draft

_UNDOS = 200


class History:
    def __init__(self, first: Draft) -> None:
        self.draft = first
        self.past: list[Draft] = []
        self.future: list[Draft] = []
        self._drag: object = None

    def record(self, draft: Draft, drag: object = None) -> None:
        """The changes of one drag of a slider are undone as one."""
        if draft == self.draft:
            return
        if drag is None or drag != self._drag:
            self.past = [*self.past[-_UNDOS:], self.draft]
        self.draft, self.future, self._drag = draft, [], drag

    def undo(self) -> None:
        self._move(self.past, self.future)

    def redo(self) -> None:
        self._move(self.future, self.past)

    def _move(self, source: list[Draft], target: list[Draft]) -> None:
        if source:
            target.append(self.draft)
            self.draft, self._drag = source.pop(), None

    def earlier(self) -> Iterator[Draft]:
        """The drafts since this model or example was opened, the latest first."""
        for draft in reversed(self.past):
            if draft.opened != self.draft.opened:
                return
            yield draft
