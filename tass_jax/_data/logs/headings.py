"""What the heading of a log's column says of it. Patterns match the words of a heading, in lower case."""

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
ELAPSED = r"\b(time|elapsed|offset|epoch|frame|sample)s?\b"
DURATION = r"\b(durations?|dur|length|len|lasted|lasting|spent|dwell|dauer|dur[ée]e|duraci[oó]n|durata|duur)\b"
STATE = r"\b(state|status|regime|phase|mode|label|stage|condition|event|activity|zustand|[ée]tat|estado)s?( name)?$"
EARLIER = r"\b(from|old|prev(ious)?|prior|before|since)\b"
RECORD = r"^(case|ticket|patient|user|entity|order|customer|person|animal|asset|engine|host)( (no|nr|number|key|ref))?$"
REMARK = r"\b(source|origin|file|export|notes?|comments?|remarks?|by|operator|author)( name)?$|^is (current|latest)$"
BOOKKEEPING = r"\b(updated|modified|exported|loaded|synced|reported|inserted)\b"
COUNTER = r"index|idx|id|row|no\.?|n|i|obs|unnamed: 0"
SEASON = r"\b(years?|yr|season|winter|jahr|ann[ée]e|año)\b"
COUNTER = r"\b(id|index|no|nr|number|unnamed)\b|^$"
DAY_OF_YEAR = r"\b(doy|yday|julian|day of year)\b"


def says(heading: Any, pattern: str) -> bool:
    return bool(re.search(pattern, words(heading)))
