"""A place for work that several methods need, so that it is done once."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar, cast

Made = TypeVar("Made")


class SharesWork:
    @cached_property
    def _done(self) -> dict[Hashable, object]:
        return {}

    def share(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._done:
            self._done[key] = make()
        return cast(Made, self._done[key])
