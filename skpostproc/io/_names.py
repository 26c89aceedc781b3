"""The names that people give their columns."""

import re
from collections.abc import Hashable, Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


#: For each role its usual names as :func:`key` spells them, the likeliest first.
ROLES = {
    "valid_time": _words(
        "validtime validdate validdatetime valid validitytime validitydate verificationtime "
        "verificationdate targettime targetdate"
    ),
    "issue_time": _words(
        "issuetime issuedate issued inittime initdate init initializationtime initialisationtime "
        "runtime rundate run reftime referencetime forecastreferencetime basetime analysistime"
    ),
    "time": _words("date datetime timestamp unixtime time datum"),
    "lead_time": _words(
        "leadtime lead leadtimeh leadtimehours leadhours leadhour leadh step forecastperiod "
        "forecasthour fcsthour horizon offset leaddays leadtimedays"
    ),
    "station": _words(
        "station stationid stn site siteid location locationid wmoid wmo sid stationname "
        "sitename name"
    ),
    "variable": _words("variable var parameter param element"),
    "obs": _words("obs observation observations observed truth measured measurement actual"),
    "member": _words(
        "member memberid ensemblemember ensmember realization realisation number ens ensemble"
    ),
    "value": _words("value forecast fcst prediction"),
}
TIME_ROLES = ("valid_time", "issue_time", "time")
LATITUDE, LONGITUDE = _words("lat latitude"), _words("lon long longitude")
#: Unperturbed runs, which are members though their names have no number.
CONTROLS = _words("hres ctr ctrl control cntrl cf det deterministic highres")
#: Numbers that describe a place or a row; and those that describe the ensemble or the past.
_NOT_A_MEMBER = re.compile(
    r"|x|y|z|n|id|no|nr|idx|index\d*|indexlevel\d+|level\d*|rows?|row(id|no|num|number|names?)"
    r"|unnamed\d*|year|month|day|hour|doy|pit|fcst|(station|site|model|h)?(lat|lon|long|alt|elev"
    r"|latitude|longitude|altitude|elevation|height|orog|orography)(m|deg|\d)?"
)
_STATISTIC = re.compile(
    r"ensm|enss|(ens|ensemble)?(min|max|sd|var)|.*(mean|median|avg|average|std|stdd?ev|spread)"
    r"|obs.+|.*lag\d+"
)
#: Prefixes by which a written table marks a column whose name alone would not tell its role.
MEMBER_PREFIX, MARGIN_PREFIX = "member:", "margin:"
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def key(name: object) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return re.sub(
        r"[\W_]", "", re.sub(r"[(\[](?!\s*\d+\s*[)\]]).*?[)\]]\s*$", "", str(name)[:200]).casefold()
    )


def role_of(name: object) -> str | None:
    spelled = key(name)
    return next((role for role, names in ROLES.items() if spelled in names), None)


def is_statistic(name: object) -> bool:
    return bool(_STATISTIC.fullmatch(key(name)))


def is_metadata(name: object) -> bool:
    return (
        role_of(name) is not None or bool(_NOT_A_MEMBER.fullmatch(key(name))) or is_statistic(name)
    )


def member_families(names: Sequence[Hashable]) -> list[list[Hashable]]:
    """The sets of names that differ only in a number. Quantiles beside other sets are none."""
    families: dict[str, list[Hashable]] = {}
    for name in names:
        if re.search(r"\d", key(name)) and not is_metadata(name):
            families.setdefault(re.sub(r"\d+", "#", key(name)), []).append(name)
    families = {pattern: found for pattern, found in families.items() if len(found) > 1}
    # In verif's format, e0 is a member and p0 a probability.
    summaries = {"q#", "quantile#", "percentile#", "pct#", "prob#"} | (
        {"p#"} if "e#" in families else set()
    )
    return [families[p] for p in families if p not in summaries or families.keys() <= summaries]


def numbered_members(names: Sequence[Hashable]) -> list[Hashable]:
    """The members of all families, with control runs and a first member that has no number."""
    numbered = {name for family in member_families(names) for name in family}
    stems = {key(name).rstrip("0123456789") for name in numbered} - {""}
    return [
        name
        for name in names
        if name in numbered
        or (numbered and key(name).rstrip("0123456789") in CONTROLS)
        or (key(name) in stems and role_of(name) in (None, "member"))
    ]


def escape(label: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    return "'" + label if isinstance(label, str) and _FORMULA.match(label) else label


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
