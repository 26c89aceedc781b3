"""The Jinja2 templates of the pages."""

from typing import Any

import jinja2


def filled(template: str, **values: Any) -> str:
    """The page from a file in ``templates``. All text is escaped, since users' labels are text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)
