"""Open the built site from disk, and use it with a mouse or a finger."""

import os

from tools import browser

DESKTOP, PHONE = {"width": 1300, "height": 900}, {"width": 390, "height": 800}
# One page of each kind: the front page, proofs, printed tables, a set, and the generated pages.
SAMPLE = (
    "chapters/00_welcome",
    "chapters/04_the_game",
    "chapters/09_noisy_data",
    "exercises/release/ps03/ps03",
    "chapters/terms",
    "docs/reference",
)


def swept(pages):
    """Return the pages that the browser opens: a sample, or all of them with SWEEP=all."""
    return pages if os.environ.get("SWEEP") == "all" else SAMPLE


def visit(chromium, path, viewport=DESKTOP):
    """Open a page, and keep a list of what goes wrong on it. No request leaves the machine."""
    page = chromium.new_page(
        viewport=viewport, has_touch=viewport == PHONE, offline=True, reduced_motion="reduce"
    )
    page.set_default_timeout(120_000)
    faults = []

    def note_request(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            faults.append(f"asked the network for {request.url}")

    page.on("request", note_request)
    page.on("requestfailed", lambda r: r.url.startswith("file:") and faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.goto(path.as_uri())
    browser.wait_for_maths(page)
    return page, faults


def point_at(element):
    """Click or tap the middle of an element, and so whatever may lie over it."""
    page = element.page
    element.evaluate("element => element.scrollIntoView({block: 'center'})")
    box = element.bounding_box()
    press = page.touchscreen.tap if page.evaluate("navigator.maxTouchPoints") else page.mouse.click
    press(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
