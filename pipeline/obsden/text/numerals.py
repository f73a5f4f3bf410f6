"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
import unicodedata

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\1\d{{3}})*|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that makes it a finite number.

    >>> readings("1,234")
    {'.': 1234.0, ',': 1.234}
    >>> readings("1.234,5")
    {',': 1234.5}
    """
    text = unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS).strip()
    values = {mark: _value(text, mark) for mark, form in _FORMS.items() if form.fullmatch(text)}
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _value(text: str, mark: str) -> float:
    digits = re.sub(rf"[^-+\de{mark}]", "", text.lower().replace("d", "e"))
    return float(digits.replace(mark, "."))
