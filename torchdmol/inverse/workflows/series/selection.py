"""Which steps are used, once all have been read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from torchdmol.inverse.workflows.series.elastic_range import reasons_against
from torchdmol.inverse.workflows.series.response import Combination, StepRecord

_SMALL_PILOT = 0.3  # of the largest step in use


@dataclass(frozen=True)
class Selection:
    """The steps to use, from each one's record or reason for none, and the user's choice and preload."""

    records: Sequence[StepRecord | str]
    chosen: Sequence[int] | None
    preload: float | None

    @cached_property
    def read(self) -> dict[int, StepRecord]:
        """The records of the steps that have one, by index."""
        return {index: each for index, each in enumerate(self.records) if isinstance(each, StepRecord)}

    @cached_property
    def reasons(self) -> dict[int, str]:
        """The reason against each step that would not be used unless chosen, by index."""
        against = reasons_against(list(self.read.values())) if self.read else []
        judged = dict(enumerate(self.records)) | dict(zip(self.read, against, strict=True))
        return {index: reason for index, reason in judged.items() if isinstance(reason, str)}

    @cached_property
    def used(self) -> list[int]:
        """The indices of the steps in use."""
        if self.chosen is None:
            return [index for index in self.read if index not in self.reasons]
        return [index for index in self.chosen if index in self.read]

    @cached_property
    def combination(self) -> Combination:
        """The weighted sum of the steps in use."""
        return Combination.of([self.read[index] for index in self.used], self.preload)

    def better_pilot(self, pilot: int) -> int | None:
        """The largest step in use, if the ``pilot`` is not elastic or is small."""
        best = max(self.used or self.read, key=lambda index: self.read[index].size, default=pilot)
        is_poor = pilot not in self.used or self.read[pilot].size < _SMALL_PILOT * self.read[best].size
        return best if is_poor and best != pilot else None
