"""Adaptive EMOS for fields: a few numbers for each margin, and coefficients that all share.

A margin's forecast depends on its own place and on the shared coefficients alone. So any part of
a field can be worked on by itself, and the parts fit together without seams.
"""

from ._field import Field
