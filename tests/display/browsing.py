import io
import re

import numpy as np
from PIL import Image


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
