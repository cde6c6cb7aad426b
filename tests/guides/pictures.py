"""The manual's pictures, which are kept small."""

import io
import shutil
import subprocess

from PIL import Image

BROWSER_OPTIONS = (
    "--headless --disable-gpu --no-sandbox --disable-background-networking --disable-component-update "
    "--disable-sync --no-first-run --hide-scrollbars --window-size=1280,1000"
)
FIRST_SCREEN = (0, 0, 1280, 760)


def compressed(image):
    """Return a PNG of 64 colours."""
    image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        content := io.BytesIO(), "PNG", optimize=True
    )
    return content.getvalue()


def photograph(page):
    """Return the first screen of an HTML file as a PNG."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    assert browser, "the picture of the page needs Chromium"
    shot, profile = page.with_suffix(".png"), page.with_name("profile")
    files = [f"--user-data-dir={profile}", f"--screenshot={shot}", page.as_uri()]
    subprocess.run([browser, *BROWSER_OPTIONS.split(), *files], check=True, capture_output=True, timeout=120)
    with Image.open(shot) as image:
        return compressed(image.crop(FIRST_SCREEN))
