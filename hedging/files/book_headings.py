"""What each column of a book holds, by its heading and, where that says too little, its cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hedging.files.symbols import SIDES
from sbts_torch.errors import InputError
from sbts_torch.parsing import fold, is_missing, is_number, shown

_COUNT = "(quantity|qty|position|pos|contracts|lots|shares?|units)"
_HEADINGS = {
    "type": "(option |opt |security |sec |instrument |asset |product |contract )?"
    "(type|kind|right|class|category)|(c ?p|p ?c|call (or )?put|put (or )?call)( flag)?",
    "strike": "(option )?strike( price| px)?|exercise price|k",
    "expiry": "(option |contract )?(expiry|expiration|expires|exp|maturity) ?(date|dt)?|exdate|"
    "exercise date",
    "quantity": f"(net |open |current |total |signed |(no|num|number)( of)? |of )?{_COUNT}"
    f"( {_COUNT}| held| size)?|holdings?",
    "amount": "size|amount|shares par( value)?|par shares",
    "long": f"long( {_COUNT})?|{_COUNT} long",
    "short": f"short( {_COUNT})?|{_COUNT} short",
    "multiplier": r"(\w+ )?(multiplier|mult)|(contract|lot) (size|unit)|point value|"
    r"(\w+ )?(shares|units|size) (per )?(contract|lot|option)",
    "style": "(option |exercise )?style|exercise( type)?",
    "volatility": "(closing |mark )?(implied |impl |imp )?(volatility|vol)|iv|sigma",
    "direction": "(trade |order |position )?(side|direction|action)|buy (or )?sell|"
    "long (or )?short|b s|l s|transaction( type)?|(trade|position) type",
    "as of": "(position |valuation |value |report |business |snapshot |holdings )date|"
    "as ?of( date)?",
    "traded": "(trade|open|opened|opening|entry|purchase|exec) (date|time)( time)?|"
    "date (opened|acquired)",
    "closed": "(close|closed|closing|exit) date|date closed",
    "date": "date( time)?",
    "status": "(position |trade )?status",
    "underlying": "(underlying|underlier|und|root)( symbol| ticker| stock| name| asset)?|stock",
    "symbol": "(stock |security |option |local |streamer |occ |contract |trading |holding )?"
    "(symbol|ticker|code)( cusip)?|tradingsymbol|identifier|(financial )?instrument|"
    "contract|option",
    "description": "(security |financial instrument |instrument |option |contract |holding )?"
    "(description|name)|security|product|investment",
    "mark": "mark( price)?|(market|mkt|current|mid) (price|px)|mid",
    "price": "(last|close|closing|settle|settlement|option)( price| px| trade)?|price|ltp",
    "value": "(market|mkt|current|mark|ending|position) (value|val)|value|net liq",
    "underlying price": "(underlying|und|stock|spot)( last| close| mark)? (price|last|px)|spot",
    "currency": "currency( primary)?|ccy",
    "detail": "data discriminator|level of detail",
    "exotic": r".*\b(barrier|knock|ko|ki|trigger|rebate|averaging|fixings?|payoff|payout|"
    r"deliverable|participation|(upper|lower|long|short|second) strike)\b.*",
}
_SIGNS = dict.fromkeys(["buy", "bought", "bot", "long", "bto", "btc"], 1) | dict.fromkeys(
    ["sell", "sold", "sld", "short", "sto", "stc", "write", "written"], -1
)
_LETTERS = {"b": 1, "l": 1, "s": -1}
_NO_DIRECTION = re.compile("term|period|rating|signal|recommend|outlook|bias|view|strategy")
"""Such a column may say long or buy, and mean a tax's term or an opinion."""


def words_of(text: str) -> str:
    """In lower case, with single spaces, and without what stands in brackets."""
    spaced = re.sub(r"\(.*\)|\[.*\]|(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return " ".join(re.findall("[a-z]+", fold(spaced)))


def role_of(heading: str) -> str:
    """What a column with that heading holds, or nothing if the heading is not known."""
    words = words_of(heading)
    # A sign for percent or a digit may turn a known word into another thing, as in "% Position".
    role = next((x for x, known in _HEADINGS.items() if re.fullmatch(known, words)), "")
    if role == "strike" and re.search("[2-9]", heading):
        return "exotic"
    return "" if "%" in heading and role != "volatility" else role


def side_in(cell: str) -> int:
    """1 if the cell says call, as ``Short Call`` does, -1 if it says put, and else 0."""
    others = {"option", "options", "covered", "cash", "secured", "naked", "equity", "index"}
    words = [x for x in words_of(cell).split() if x not in others and x not in _SIGNS]
    return SIDES.get(words[0], 0) if len(words) == 1 else 0


def sign_in(cell: str, letters: bool = False) -> int:
    """1 if the cell says bought or long, -1 if it says sold or short, and else 0."""
    words = words_of(cell).split()
    if letters and len(words) == 1 and words[0] in _LETTERS:
        return _LETTERS[words[0]]
    if words[:1] in (["covered"], ["naked"]) or words[:2] == ["cash", "secured"]:
        return -1
    return _SIGNS.get(words[0], 0) if words else 0


@dataclass(frozen=True)
class Columns:
    """The ``roles`` of a table's columns, which have those ``labels``."""

    labels: Sequence[str]
    roles: Sequence[str]

    @classmethod
    def of(cls, labels: Sequence[str], rows: Sequence[Sequence[str]]) -> "Columns":
        """A column that says call or put, or buy or sell, does so under any heading."""
        roles = list(map(role_of, labels))
        for k, label in enumerate(labels):
            cells = [row[k] for row in rows if not is_missing(row[k])]
            if not cells or _NO_DIRECTION.search(fold(label)):
                continue
            is_open = roles[k] in ("", "direction", "quantity", "long", "short", "status")
            if is_open and 2 * sum(bool(side_in(x)) for x in cells) > len(cells):
                roles[k] = "type"
            elif is_open and 2 * sum(bool(sign_in(x)) for x in cells) > len(cells):
                roles[k] = "direction"
            elif roles[k] == "underlying" and all(map(is_number, cells)) and "." in "".join(cells):
                roles[k] = "underlying price"
        if not {"quantity", "long", "short"} & set(roles):
            roles = ["quantity" if role == "amount" else role for role in roles]
        return cls(labels, roles)

    def all(self, *roles: str) -> list[int]:
        """The columns with any of those roles, in the order of the roles."""
        return [k for role in roles for k, own in enumerate(self.roles) if own == role]

    def one(self, role: str) -> int | None:
        """The column with that role. Of several, it is the one headed with the role's own name."""
        found = self.all(role)
        named = [k for k in found if words_of(self.labels[k]) == role] or found
        if len(named) > 1:
            both = " and ".join(shown(self.labels[k]) for k in named)
            raise InputError(f"{both} may both be the {role}. Rename one.")
        return named[0] if named else None

    def texts(self, row: Sequence[str], *roles: str) -> list[str]:
        """That row's cells with those roles, less the empty ones."""
        return [row[k] for k in self.all(*roles) if not is_missing(row[k])]
