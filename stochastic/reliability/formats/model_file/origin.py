"""What a Model keeps of its model file, so that settings can make variants of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from stochastic.core.values.document import Document
from stochastic.reliability.formats.model_file.reader import read_model, read_tops
from stochastic.reliability.formats.model_file.sections import top_level
from stochastic.reliability.formats.model_file.settings import apply_settings, sets_level_or_demand, with_counts
from stochastic.reliability.formats.model_file.tables import with_tables
from stochastic.reliability.formats.origin import Origin
from stochastic.reliability.model.system import Choice, Model


@dataclass(frozen=True)
class ModelFile(Origin):
    document: Document
    top: str | None = None
    asked: Fraction | Literal["level"] | None = None  # what an option puts in place of the file's demand or level

    @classmethod
    def of(cls, document: Document) -> "ModelFile":
        """Reads the component tables now, so that settings can change their rows like any other entry."""
        return cls(with_tables(document))

    def changed(self, settings: Mapping[str, object], top: str | None) -> "ModelFile":
        document = apply_settings(self.document, settings) if settings else self.document
        asked = None if self.asked is None or sets_level_or_demand(document, settings) else self.asked
        return replace(self, document=document, top=self.top if top is None else top, asked=asked)

    def allocated(self, count: Callable[[Choice], int]) -> "ModelFile":
        return replace(self, document=with_counts(self.document, count))

    def with_demand(self, demand: Fraction) -> "ModelFile":
        return replace(self, asked=demand)

    def by_level(self) -> "ModelFile":
        return (
            replace(self, asked="level") if self.asked is not None or top_level(self.document).has("demand") else self
        )

    def build(self, warnings: bool) -> Model:
        return replace(read_model(self.document, self.top, warnings, self.asked), origin=self)

    def tops(self) -> list[str]:
        return read_tops(self.document)
