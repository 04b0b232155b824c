"""Write control characters as text, so that a terminal shows them and does not obey them."""

import re

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
"""The C0 and C1 control characters other than tab and line feed, and the Unicode characters that
break a line or change its direction."""


def escape_controls(text: str) -> str:
    r"""Return the text with each control character written as in JSON, such as `\u001b`."""
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
