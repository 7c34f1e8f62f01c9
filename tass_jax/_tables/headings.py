"""What a column's heading says of it. Patterns match the words of a heading, in lower case."""

import re
from typing import Any

from tass_jax._time.units import UNITS, unit_in, words

__all__ = ["UNITS", "unit_in", "words"]

_JOINED = "(time|date|stamp|dt|ts|zeit|datum)?"
START = (
    rf"\b(start(ed|s|ing)?|begin(s|ning)?|beg[au]n|from|onset|since|beginn|anfang|von|d[ée]but|in[ií][cz]io){_JOINED}\b"
)
END = (
    rf"\b(end(ed|s|e|ing)?|stop(ped)?|finish(ed)?|complet(e|ed|ion)|until|till|thr(u|ough)|bis|fi[nm]e?){_JOINED}\b"
    r"|\bto( date| time)?$|\bto(date|time)\b"
    r"|\b(left|exit(ed)?|closed?|done|ceased) (at|on|time|date)$|^(expir(es|y|ation)|exit$|time out$)"
)
PAIRED_END = rf"{END}|\boffset\b"  # alone, an offset is the time since the beginning
TIME = r"^(t|time|timestamp|date|years?|ts)$"
CLOCK = r"\b(time|clock|zeit|uhrzeit|heure|hora)$"
ELAPSED = r"\b(time|elapsed|offset|epoch|frame|sample)s?\b"
DURATION = r"\b(durations?|dur|length|len|lasted|lasting|spent|dwell|dauer|dur[ée]e|duraci[oó]n|durata|duur)\b"
STATE = r"\b(state|status|regime|phase|mode|label|stage|condition|event|activity|zustand|[ée]tat|estado)s?( name)?$"
EARLIER = r"\b(from|old|prev(ious)?|prior|before|since)\b"
RECORD = r"^(case|ticket|patient|user|entity|order|customer|person|animal|asset|engine|host)( (no|nr|number|key|ref))?$"
REMARK = r"\b(source|origin|file|export|notes?|comments?|remarks?|by|operator|author)( name)?$|^is (current|latest)$"
BOOKKEEPING = r"\b(updated|modified|exported|loaded|synced|reported|inserted)\b"
ROW_NUMBER = r"^(index|idx|id|row( ?names?| no| number)?|no|nr|n|i|obs|unnamed( \d+)*|level 0)?$"
SEASON = r"\b(years?|yr|season|winter|jahr|ann[ée]e|año)\b"
COUNTER = r"\b(id|index|no|nr|number|unnamed)\b|^$"
DAY_OF_YEAR = r"\b(doy|yday|julian|day of year)\b"

# The times of records.
STEP = r"^(t|ts|time|timestamp|date|ds|years?|yr|quarters?|months?|weeks?|days?|hours?|period|position|(time ?)?step)$"
OBSERVED_AT = r"\b(time|elapsed|day|week|month|year|period|visit|round|shift|run|tick|frame|sample)s?\b|^obstime$"
AGE = (
    r"\b(age|tenure|seasoning|cycles?|flights?|mileage|odometer|runtime|mob|on books?|in service|power on)\b"
    r"|\b(operating|running|run|engine|service) (hours|days|time)\b|^smart 9 raw$"
)
ENTRY = r"\b(entry|enter(ed)?|trunc(ation|ated)?)\b|^(w|age (at )?(start|enrol\w*|baseline|first \w+))$"
FOLLOW_UP = (
    rf"{DURATION}|\b(tenure|life ?(time|span)?|surv(ival)?|follow ?up|fu|os|pfs|dfs|tte|ttf|time|aval|gap ?time)\b"
    r"|^(t|y|(fu|surv|s|f|r|d)time|lenfol|cycles|mileage|miles|km)$"
)
BEGINS = (
    rf"{START}|\b(creat|open|install|commission|admi[ts]|enrol|sign(ed)? ?up|join|hire|submit|receiv|report|raised|"
    r"purchas|entry|enter|diagnos|originat|activat|subscri|erstellt)|^(t ?start|time ?[01]|t[01]|age in)$"
)
FINISHES = (
    rf"{END}|\b(resol|solved|clos|fail|death|died|churn|cancel|terminat|discharg|remov|retir|exit|merged|done|left|"
    r"event|censor|erledigt|last (seen|contact|follow|visit|obs))|^(t ?(stop|end)|time ?[12]|t[12]?|age out)$"
)
EXIT = rf"{END}|\bexit\b|^t ?(stop|end)$"
DUE = r"\b(due|duedate|deadline|sla|fällig\w*)\b"
PLANNED = r"\b(expect|plan|target|forecast|schedul|estimat|predict|project|promis|anticipat|next|eta\b)"
TOUCHED = r"\b(updated?|modified|modstamp|exported|loaded|synced|inserted|viewed|birth|born|dob)\b"
# Flags, and columns that change what a row means.
EVENT = (
    r"\b(event|status|observed|dead|death|died|deceased|fail(ed|ures?)?|churn(ed)?|attrition|exited|arrest|default(ed)?"
    r"|relapsed?|ended|terminated|outcome)\b|^(e|delta|fustat)$"
)
CENSORED = r"\b(censored|cnsr|alive|survived|active|running|ongoing|suspended|retained|is open)\b"
CENSOR_EITHER_WAY = r"\bcens(or|oring)?\b"  # some keep 1 for an ending, and some for none
FAILURE = r"^((failure|fault|breakdown|failed|replaced)s?( (type|mode|code|kind|component|part))?|comp(onent)?)$"
ENDPOINT = r"^(etype|param(cd)?|endpoint)$"
HELD = r"^(from|old|prev(ious)?|prior|before|removed|source)( |$|value|stat)|\b(from|old|before)$|^([ic]state|state h)$"
ENTERED = r"^(to|new|next|after|added|target|dest(ination)?)( |$|value|stat)|\b(to|new|after)$|^state j$"
STATUS = r"\b(status|state|stage( name)?)$"
COUNT = r"^(counts?|freq|frequency|n|qty|quantity|number in state|n (at )?risk)$"
FIELD = r"field|^(what|attribute|property|prop key|column|key|variable|item|change type)( name)?$"
LIFECYCLE = r"lifecycle|\btransition\b|^event type$"
CASE = r"^(case concept name|pid|ptnum|usubjid|subjid|number|serial( no| number)?|(issue )?key)$"


def says(heading: Any, pattern: str) -> bool:
    return bool(re.search(pattern, words(heading)))
