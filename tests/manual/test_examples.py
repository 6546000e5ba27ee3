"""Every block of every page, in order, in an empty folder."""

import pytest

from .blocks import PAGES
from .reader import follow

pytestmark = pytest.mark.manual

# Their commands serve a page or take half an hour. The browser tests and the benchmarks run them.
ONLY_PARSED = {"dashboard", "performance"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_works_as_shown(page, here, shared_data):
    follow(page, shared_data, run=page.stem not in ONLY_PARSED)
