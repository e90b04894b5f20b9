import io
import re
import time

import numpy as np
from PIL import Image

from tests.support import PATIENCE


def button(page, name):
    return page.locator("#targets, #storeys, header").get_by_role("button", name=name)


def fact(page, name):
    return (
        page.locator("#facts div")
        .filter(has=page.locator("dt", has_text=re.compile(f"^{name}$")))
        .locator("dd")
    )


def go_to(page, time):
    page.locator("#moment").click(click_count=3)
    page.keyboard.type(str(time))
    page.keyboard.press("Enter")
    page.locator("#moment").blur()


def written(position):
    return ", ".join(f"{each:z.2f}" for each in position) + " m"


def pixels(page):
    return np.asarray(Image.open(io.BytesIO(page.locator("#plan").screenshot())).convert("RGB"), int)


def phone(page):
    context = page.context.browser.new_context(viewport={"width": 390, "height": 760}, has_touch=True)
    return context.new_page()


def landmark(path):
    """Writes a plan's picture, in a colour that nothing else on the page has."""
    Image.new("RGB", (40, 40), (255, 0, 255)).save(path)
    return path


def landmark_on_screen(page):
    """Its middle and its size in the window's pixels, as someone who aims at it would see them."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        shot = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)
        red, green, blue = shot.transpose(2, 0, 1)
        rows, columns = np.nonzero((np.minimum(red, blue) - green > 100) & (abs(red - blue) < 10))
        if rows.size:
            corners = np.array([(columns.min(), rows.min()), (columns.max() + 1, rows.max() + 1)])
            return (*corners.mean(axis=0).tolist(), *np.ptp(corners, axis=0).tolist())
    raise AssertionError("the landmark is not drawn")
