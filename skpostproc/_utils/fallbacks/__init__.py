"""Every fallback that a warning can report, by its code.

Codes and keys are promised to users, and never change. Sentences may be improved.
"""

from . import calibration, data, dependence, fields, files, rolling, scores, service

FALLBACKS = {
    code: fallback
    for topic in (calibration, data, dependence, fields, files, rolling, scores, service)
    for code, fallback in topic.FALLBACKS.items()
}
