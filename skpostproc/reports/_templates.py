"""The Jinja2 templates of the pages."""

from typing import Any

import jinja2


def filled(template: str, **values: Any) -> str:
    """Render a file from ``templates``. Values are escaped, since they hold users' labels."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(values)
