"""report.html of a study."""

from typing import TYPE_CHECKING

from analysis.reports.page import Page, Section

if TYPE_CHECKING:
    from analysis.validation.result import Validation


def page_of(found: "Validation") -> Page:
    page = Page(found._study.name, [" ".join(sentences) for sentences in found._paragraphs])
    page.sections = [Section("Scores", tables=[found.scores]), *(found.feedback.sections() if found.feedback else [])]
    return page
