"""JSON, with no key given twice and a bound on nesting."""

import json
import re
from collections import Counter
from typing import Any

from ezsegway.formats.fields import Numeral
from ezsegway.formats.limits import MAX_DEPTH
from global_ctl.errors import InputError
from global_ctl.phrases import shown

_SLIPS = (
    (re.compile(r"\s*$"), "the file ends too soon"),
    (re.compile(r"//|/\*|#"), "JSON has no comments; YAML has"),
    (re.compile("['\u2018\u2019\u201c\u201d\u201e]"), 'JSON needs straight double quotes (")'),
    (re.compile("\xa0"), "a no-break space, where JSON needs a plain one"),
    (re.compile(r",?\s*[\]}]"), "a stray comma or bracket"),
)


def parse_json(text: str) -> Any:
    try:
        data = json.loads(text, object_pairs_hook=_object, parse_float=Numeral)
    except json.JSONDecodeError as error:
        slips = (cause for slip, cause in _SLIPS if slip.match(text, error.pos))
        cause = next(slips, error.msg[0].lower() + error.msg[1:].removesuffix(" at"))
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {cause}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has thousands of digits") from None
    except RecursionError:
        pass
    else:
        if not _too_deep(data):
            return data
    raise InputError(f"nested deeper than the limit of {MAX_DEPTH} levels")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        owner = f"the object that begins {shown(pairs[0][0])}: {shown(pairs[0][1])}"
        raise InputError(f"the key {shown(key)} is given twice in {owner}")
    return entry


def _too_deep(data: Any) -> bool:
    level: list[Any] = [[data]]
    for _ in range(MAX_DEPTH + 1):
        level = [
            item
            for holder in level
            for item in (holder.values() if isinstance(holder, dict) else holder)
            if type(item) is list or type(item) is dict
        ]
    return bool(level)
