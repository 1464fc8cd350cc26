"""What a page is made of, and its rendering as HTML. The template escapes all text."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import TypeAlias

from jinja2 import Environment, StrictUndefined

from hemobench.report.tables import Table


@dataclass(frozen=True)
class Picture:
    """`source` is a data URI. `description` stands in for the picture where it is not seen."""

    source: str
    description: str
    caption: str = ""


@dataclass(frozen=True)
class Facts:
    title: str
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Box:
    """Sentences that the reader must not miss."""

    title: str
    sentences: Sequence[str]

    def __bool__(self) -> bool:
        return bool(self.sentences)

    @property
    def text(self) -> str:
        return " ".join([f"{self.title}.", *self.sentences]) if self else ""


@dataclass(frozen=True)
class SourceText:
    """A file's text, word for word."""

    title: str
    text: str

    def __bool__(self) -> bool:
        return bool(self.text)


Block: TypeAlias = str | Table | Picture | Facts | Box | SourceText | None


@dataclass(frozen=True)
class Page:
    """Empty blocks are left out, and so are sections that have no other."""

    title: str
    subtitle: str
    simulated: bool
    alerts: Sequence[Box]
    sections: dict[str, Sequence[Block]]
    csv: dict[str, Table]

    def html(self) -> str:
        folder = files(__package__) / "templates"
        environment = Environment(
            autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string((folder / "page.jinja").read_text(encoding="utf-8"))
        sections = {
            title: shown
            for title, blocks in self.sections.items()
            if (shown := [(type(block).__name__, block) for block in blocks if block])
        }
        style = (folder / "page.css").read_text(encoding="utf-8")
        return template.render(page=self, sections=sections, style=style)
