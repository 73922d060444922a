"""Opening a report in a browser."""

_DRAWN = """[...document.querySelectorAll('.chart')].every(
    chart => chart.querySelector('.trace, .sankey, .hm, .contour, canvas'))"""
# Axes that show numbers and have no title
_BARE_AXES = """[...document.querySelectorAll('.chart')].flatMap(chart => Object.entries(chart._fullLayout).filter(
    ([name, axis]) => /^[xy]axis/.test(name) && axis.visible && axis.type != 'category'
        && !chart.layout[name]?.title?.text
).map(([name]) => chart.closest('section').querySelector('h2').textContent + ': ' + name))"""
_COVERED_LEGENDS = """[...document.querySelectorAll('.chart')].filter(chart => {
    const [bar, legend] = ['.modebar', '.legend'].map(part => chart.querySelector(part)?.getBoundingClientRect());
    return bar && legend && bar.bottom > legend.top && bar.left < legend.right;
}).length"""


def opened(browser, folder, n_charts=None):
    """The text of a report, after checking that it draws offline on a phone."""
    address, events = (folder / "report.html").as_uri(), []
    with browser.new_context(offline=True, viewport={"width": 390, "height": 800}) as context:
        page = context.new_page()
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(str(event)))
        page.on("request", lambda request: events.append(request.url))
        page.goto(address)
        page.wait_for_function(_DRAWN)
        assert n_charts in (None, page.locator(".chart").count())
        assert page.evaluate(_BARE_AXES) == []
        assert page.evaluate(_COVERED_LEGENDS) == 0
        assert page.locator("h1 + .answer").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        text = page.inner_text("body") + " ".join(page.locator(".chart .xtick").all_text_contents())
    # With no GPU, three dimensions draw advice on speed.
    assert [event for event in events if "WebGL" not in event and "Canvas2D" not in event] == [address]
    return text
