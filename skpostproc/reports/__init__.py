"""Pages for people to read."""

from ._comparison import render
