"""The names that people give to times, stations and members: one list for all containers."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


#: The usual names of each role, as :func:`key` spells them, with the likeliest first.
ROLES = {
    "valid_time": _words(
        "validtime validdate validdatetime valid validitytime validitydate verificationtime "
        "verificationdate targettime targetdate targetenddate validdttm obstime obsdate "
        "observationtime observationdate"
    ),
    "issue_time": _words(
        "issuetime issuedate issued inittime initdate init initializationtime initialisationtime "
        "runtime rundate run reftime referencetime forecastreferencetime basetime analysistime "
        "referencedate referencedatetime origindate fcdate fcstdttm"
    ),
    "time": _words("date datetime timestamp unixtime time datum"),
    "lead_time": _words(
        "leadtime lead leadtimeh leadtimehours leadhours leadhour leadh step forecastperiod "
        "forecasthour fcsthour horizon offset leaddays leadtimedays predictiontimedelta "
        "leadweeks leadtimeweeks leadmonths leadtimemonths leadminutes leadtimeminutes"
    ),
    "station": _words(
        "station stationid stn site siteid location locationid wmoid wmo sid stationname "
        "sitename siteno stationno name"
    ),
    "variable": _words("variable var parameter param element"),
    "obs": _words("obs observation observations observed truth measured measurement actual"),
    "member": _words(
        "member memberid ensemblemember ensmember realization realisation number ens ensemble"
    ),
    "value": _words("value forecast fcst prediction"),
}


def key(name: object) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return _key(str(name)[:200])


@lru_cache(maxsize=1024)  # Every call of an estimator asks about the same few names.
def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"[(\[](?!\s*\d+\s*[)\]]).*?[)\]]\s*$", "", name.casefold()))


def role_of(name: object) -> str | None:
    """The role that ``name`` is a usual name for, if any."""
    spelled = key(name)
    return next((role for role, names in ROLES.items() if spelled in names), None)


#: These names count in tables only. On an array, "run" may number the members, and "horizon" may
#: be a layer of soil.
_VAGUE = _words("run horizon offset")


@dataclass(frozen=True)
class Names:
    """The names that a role may have as a dimension or level; ``in`` ignores the spelling.

    Where several occur, those in ``first`` win. They are the names of CF and of xarray's users.
    """

    role: str
    first: tuple[str, ...]

    def __contains__(self, name: object) -> bool:
        return name in self.first or (role_of(name) == self.role and key(name) not in _VAGUE)

    def among(self, names: Iterable[Hashable]) -> Hashable:
        """The one of ``names`` that has this role, if any."""
        found = (name for name in names if name in self)
        return min(found, key=lambda name: name not in self.first, default=None)


MEMBER_NAMES = Names("member", _words("member number realization ensemble_member ens quantile"))
ISSUE_NAMES = Names(
    "issue_time", _words("forecast_reference_time init init_time issue_time reftime")
)
LEAD_NAMES = Names("lead_time", _words("lead_time step forecast_period leadtime"))
STATION_NAMES = Names("station", _words("station_id wmo_id site_id station site station_name name"))
