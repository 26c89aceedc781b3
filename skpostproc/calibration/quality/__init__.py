"""Quality control: which members and observations a calibrator may learn from.

The checks are built on these terms:

- An *outlier* is an observation that lies more than ``threshold`` scales from both the calibrated
  forecast and the raw mean with its bias. The scale is the largest of the error scale, the issued
  width and today's spread, and the limit is wider for a short history. An outlier is not learnt.
- A *change point* is a streak of outliers whose errors agree, as after a station has moved or its
  units have changed. The model then follows the observations.
- A *stuck* sensor repeats one value while its forecasts go elsewhere. Its values are not learnt.
- An *outlying member* lies far from the other members of its forecast, and is left out. An
  *outlying ensemble* lies far from the margin's own past as a whole.
- A *fill value* is a code for "missing", such as 9999. It needs less evidence than other values.
- An *amount*, or episodic variable, such as rain or a river's flow, may rest for weeks and then
  leave its range at once. Real storms have huge errors, so an outlier of an amount must also be far
  above the *record*, which is the highest observation so far.

``_control`` holds the user's parameters. ``_monitor`` has the tests for outliers, stuck sensors and
change points, and ``_members`` the test for outlying members. The adaptive engine applies them run
by run, in ``adaptive/_checks.py`` and ``adaptive/_summary.py``. ``_archive`` applies the test for
outliers to a whole archive, for the other learners. Members in other units than their observations
are detected in ``_support/factors.py``. The observations that update an issued forecast are checked
against that forecast alone, in ``forecast/_screening.py``.
"""

from ._archive import gross, screened
from ._control import Quality, QualityControl, quality_control, small_sample_factor
from ._members import outlying_members
from ._monitor import ChangeContext, Finding, Innovations, Monitor, findings
