"""What a user does on the dashboard, and text that a page must not take for HTML."""

MARKUP = "<marquee>&amp;{{7*7}}"
NAME = "<marquee>&amp;{{7}}"  # a group's name has no star


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def type_in(page, name, text):
    field = page.get_by_role("textbox", name=name, exact=True)
    field.fill(text)
    field.press("Enter")


def pick(page, label, option):
    page.locator(".v-select", has=page.locator(f'label:text-is("{label}")')).click()
    wanted, menu = page.get_by_role("option", name=option, exact=True), page.locator(".menuable__content__active")
    for _ in range(20):  # a long list grows as it is scrolled
        if wanted.count():
            break
        menu.evaluate("menu => menu.scrollTo(0, menu.scrollHeight)")
        page.wait_for_timeout(200)
    wanted.click()


def slide(page, place, part):
    """Click that part of the way along a slider."""
    track = page.locator(f"{place} .v-slider")
    size = track.bounding_box()
    track.click(position={"x": min(part * size["width"], size["width"] - 1), "y": size["height"] / 2})


_DRAWN = """([title, name]) => {
    const element = document.querySelector(`.chart[aria-label="${title}"]`);
    const library = `${solara.cdn}/echarts@5.4.0/dist/echarts.min.js`;
    const chart = element && requirejs.defined(library) && requirejs(library).getInstanceByDom(element);
    return chart?.getOption()?.series.find(series => series?.name == name)?.data;
}"""


def drawn(page, title, name, length):
    """The numbers of a line as the browser has them, once there are that many."""
    ready = f"wanted => {{ const data = ({_DRAWN})(wanted); return data?.length == {length} && data; }}"
    return page.wait_for_function(ready, arg=[title, name]).json_value()
