"""The templates of pages and pictures. Whatever they print is escaped, unless it is marked as markup."""

from zlib import crc32

from jinja2 import Environment, PackageLoader, StrictUndefined

from pyglue.core.numbers import show_value
from pyglue.core.spelling import printable


def _as_text(value: object) -> object:
    """XML has no way to hold most control characters, not even as entities."""
    return value if hasattr(value, "__html__") else printable(str(value))


TEMPLATES = Environment(
    loader=PackageLoader("pyglue.views"),
    autoescape=True,
    finalize=_as_text,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {"value": show_value, "fingerprint": lambda one: crc32(repr(one).encode())}
