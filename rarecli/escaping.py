"""Write control characters as text, so that a terminal shows them and does not obey them."""

import re

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
"""C0 and C1 but for the tab and the line feed, and what breaks a line or reverses its direction."""


def escape_controls(text: str) -> str:
    r"""Return the text with each control character written as in JSON, such as `\u001b`."""
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
