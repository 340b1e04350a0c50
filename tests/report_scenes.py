"""What a person does with a report in the browser."""

import json

from PIL import ImageColor

SHOWN_MAP = ".map:not([hidden])"


def opened(browser, folder):
    return browser.page((folder / "report.html").as_uri(), 1280, 1000)


def facts(page, within="#facts"):
    return dict(zip(page.texts(f"{within} dt"), page.texts(f"{within} dd"), strict=True))


def column(page, name):
    return page.texts(f"#list td.{name}")


def choose(page, name, value):
    select = f"document.querySelector('#filters [name={name}]')"
    page.js(f"{select}.value = {json.dumps(value)}; {select}.dispatchEvent(new Event('change', {{bubbles: true}}))")
    assert page.js(f"{select}.value") == value


def type_in(page, selector, text):
    page.click(selector)
    page.call("Input.insertText", text=text)


def on_map(page, at_um):
    """Where a place of the chip lies on the screen, going by the numbers on the map's axes alone."""
    point = []
    for axis, um in zip("xy", at_um, strict=True):
        (first, first_px), *_, (last, last_px) = page.js(f"""
            [...document.querySelectorAll("{SHOWN_MAP} text.{axis}")].map(text => {{
                const tick = text.previousElementSibling.getBoundingClientRect();
                return [Number(text.textContent), tick.{axis}]}})""")
        point.append(first_px + (um - first) / (last - first) * (last_px - first_px))
    return point


def click_map(page, at_um):
    page.js(f"document.querySelector('{SHOWN_MAP}').scrollIntoView({{block: 'center'}})")
    x, y = on_map(page, at_um)
    for kind in ("mousePressed", "mouseReleased"):
        page.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)


def shown_colours(page, selector):
    """The share of an element's area in each colour, as a function of the colour."""
    page.js(f"document.querySelector({json.dumps(selector)}).scrollIntoView({{block: 'center'}})")
    box = page.js(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
    part = page.picture().crop([round(box[side]) for side in ("left", "top", "right", "bottom")])
    area = part.width * part.height

    def share(colour):
        wanted = ImageColor.getrgb(colour)
        is_like = lambda found: max(abs(a - b) for a, b in zip(found, wanted, strict=True)) < 8  # noqa: E731
        return sum(count for count, found in part.getcolors(area) if is_like(found)) / area

    return share


def saved_waivers(browser, page, folder, reason):
    """The file that the browser downloads."""
    from run_scenes import wait_until

    folder.mkdir()
    browser.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
    type_in(page, "#save input", reason)
    page.click("#save button")
    wait_until(lambda: [path.name for path in folder.iterdir()] == ["waivers.toml"])
    return folder / "waivers.toml"
