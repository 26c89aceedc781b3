"""Quality control: which members and observations a calibrator may learn from."""

from ._archive import gross, screened
from ._control import Quality, QualityControl, caution, quality_control
from ._members import outlying_members
from ._monitor import Context, Finding, Innovations, Monitor, Verdict, findings
