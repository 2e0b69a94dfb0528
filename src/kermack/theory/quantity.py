"""Attributes that are computed when first read, and are None where they do not apply."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np

from kermack.reproduction.conditions import NotDefined

Value = TypeVar("Value")


class quantity(Generic[Value]):
    """Like `cached_property`, on an object with `_found`: by name, a value or a NotDefined."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name = compute, compute.__name__
        self.__doc__ = compute.__doc__

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: object, kind: type) -> Value | None: ...
    def __get__(self, owner: Any, kind: type) -> Any:
        if owner is None:
            return self
        try:
            return self.of(owner)
        except NotDefined:
            return None

    def of(self, owner: Any) -> Value:
        """The value. Where there is none, NotDefined is raised with the reason."""
        if self._name not in owner._found:
            try:
                with np.errstate(all="ignore"):
                    found: Any = self._compute(owner)
                if isinstance(found, float) and not np.isfinite(found):
                    found = NotDefined("it is not a finite number for these values")
            except NotDefined as reason:
                found = reason
            except np.linalg.LinAlgError:
                found = NotDefined("its equations are singular for these values")
            owner._found[self._name] = found
        if isinstance(found := owner._found[self._name], NotDefined):
            raise NotDefined(*found.args)
        return found


def quantities_of(owner: object) -> list[str]:
    members = (member for kind in type(owner).__mro__ for member in vars(kind).items())
    return [name for name, each in members if isinstance(each, quantity) and name[0] != "_"]


class Reasons(Mapping[str, str]):
    """Why each quantity that is None does not apply. Looking one up computes that one alone."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner

    def __getitem__(self, name: str) -> str:
        if name not in quantities_of(self._owner) or getattr(self._owner, name) is not None:
            raise KeyError(name)
        return str(self._owner._found[name])

    def __iter__(self) -> Iterator[str]:
        return (name for name in quantities_of(self._owner) if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return repr(dict(self))
