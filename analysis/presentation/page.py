"""A page is a list of sections, each with text, tables and figures. All text is escaped."""

import base64
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from analysis.presentation.file_names import file_names
from analysis.presentation.plots.style import render
from analysis.presentation.words import cell
from scenarios.storage.results import Results, warn_if_temporary, write_derived
from scenarios.storage.versions import package_versions

Writer = Callable[[str, bytes], object]  # takes a path below the page's folder


def captioned(table: pd.DataFrame, caption: str) -> pd.DataFrame:
    table.attrs["caption"] = caption
    return table


@dataclass
class Picture:
    name: str
    title: str
    caption: str
    files: dict[str, bytes]
    wide: bool

    @property
    def data(self) -> str:
        return base64.b64encode(self.files["png"]).decode()


@dataclass
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    listing: str = ""

    def __bool__(self) -> bool:
        return bool(self.paragraphs or self.tables or self.pictures or self.listing)

    def add(self, name: str, title: str, caption: str, figure: Figure) -> None:
        self.pictures.append(Picture(name, title, caption, render(figure), figure.get_figwidth() > 7))


@dataclass
class Page:
    title: str
    lead: list[str]
    warnings: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def write(self, write: Writer) -> None:
        self.sections = [section for section in self.sections if section]
        pictures = [picture for section in self.sections for picture in section.pictures]
        for picture, name in zip(pictures, file_names(picture.name for picture in pictures), strict=True):
            picture.name = name
            for kind, content in picture.files.items():
                write(f"figures/{picture.name}.{kind}", content)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        environment.filters["cell"] = cell
        template = (resources.files("analysis.presentation") / "page.html").read_text(encoding="utf-8")
        html = environment.from_string(template).render(page=self, version=package_versions()["evoind"])
        write("report.html", html.encode())

    def store(self, results: Results, prefix: str = "") -> Path:
        """Write it into a result folder, under `prefix`, and return the page's path."""
        warn_if_temporary(results)
        self.write(lambda name, content: write_derived(results, prefix + name, content))
        return results.path / f"{prefix}report.html"
