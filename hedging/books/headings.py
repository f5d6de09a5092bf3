"""What each column of a book holds, by its heading and, where that says too little, its cells."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hedging.files.symbols import SIDES, contract_in
from sbts_torch.errors import InputError
from sbts_torch.parsing import fold, is_date, is_missing, is_number, shown

_COUNT = "(quantity|qty|position|pos|contracts|lots|shares?|units)"
_TERMS = {
    "barrier": "(barrier|(knock in|ki|protection) (barrier|level))( level| price)?",
    "barrier type": "barrier (type|kind|style|direction|observation)",
    "coupon": "coupon( rate)?( p a)?",
    "coupon barrier": "coupon (barrier|trigger)( level)?",
    "memory": "memory( coupon)?",
    "autocall": "auto ?call( level| barrier| trigger)?",
    "step down": "step ?down",
    "first call": "first call",
    "initial": "initial( level| levels| fixing| fixings)?",
    "frequency": "(observation |reset )?(frequency|freq)",
    "dates": "(observation|reset) dates",
    "local cap": "local cap",
    "local floor": "local floor",
    "global cap": "global cap",
    "global floor": "global floor",
    "cap": "cap",
    "notional": "(vega )?notional( amount)?|nominal",
}
TERMS = tuple(_TERMS)
"""The roles of the columns that only an exotic has."""
_EXOTIC_TYPES = {
    "digital": "(digital|binary)( call| put)?( option)?",
    "asian": "asian( call| put)?( option)?",
    "lookback": "look ?back( call| put)?( option)?",
    "autocallable": "(worst of )?(auto ?call(able)?|phoenix)( note)?",
    "cliquet": "cliquet( option)?",
    "variance swap": "var(iance)? ?swap",
    "call": "(up|down)( and)? (in|out) call",
    "put": "(up|down)( and)? (in|out) put",
}
_HEADINGS = {
    "type": "(option |opt |security |sec |instrument |asset |product |contract )?"
    "(type|kind|right|class|category)|(c ?p|p ?c|call (or )?put|put (or )?call)( flag)?",
    "strike": "(option )?strike( price| px)?|exercise price|k",
    "expiry": "(option |contract )?(expiry|expiration|expires|exp|maturity) ?(date|dt)?|exdate|"
    "exercise date",
    "quantity": f"(net |open |current |total |signed |(no|num|number)( of)? |of )?{_COUNT}"
    f"( {_COUNT}| size)?|(quantity|qty|contracts|units) held|holdings?",
    "amount": "size|amount|shares par( value)?|par shares",
    "other count": "(qty|quantity) (remaining|left|filled)|remaining( qty| quantity)?|"
    "filled( qty)?|(shares|stock) (owned|held)",
    "long": f"long( {_COUNT})?|{_COUNT} long",
    "short": f"short( {_COUNT})?|{_COUNT} short",
    "multiplier": r"(\w+ )?(multiplier|mult)|(contract|lot) (size|unit)|point value|"
    r"(\w+ )?(shares|units|size) (per )?(contract|lot|option)",
    "style": "(option |exercise )?style|exercise( type)?",
    "volatility": "(closing |mark )?(implied |impl |imp )?(volatility|vol)|iv|sigma",
    "direction": "(trade |order |position )?(side|direction|action)|buy (or )?sell|"
    "long (or )?short|b s|l s|transaction( type)?|(trade|position) type",
    "as of": "(position|valuation|value|report|business|holdings|statement|run|effective) date|"
    "(as ?of|snapshot)( date| time)*",
    "traded": "(trade|open|opened|opening|entry|purchase|exec|activity|transaction|filled) "
    "(date|time)( time)?|date (opened|acquired)",
    "closed": "(close|closed|closing|exit) date|date closed",
    "date": "date( time)?",
    "status": "(position |trade |order )?status",
    "strategy": "strategy( type| name)?|credit (or )?debit|debit (or )?credit|cr dr|dr cr",
    "underlying": "(underlying|underlier|und)( symbol| ticker| stock| name| asset)?|stock|asset|"
    "company|issuer",
    "root": "(option )?root( symbol)?",
    "symbol": "(stock |equity |security |option |local |streamer |occ |contract |trading |"
    "holding )?(symbol|ticker)( cusip)?|(stock|security|option|contract) code|tradingsymbol|"
    "identifier|(financial )?instrument|contract|option",
    "description": "(security |(financial )?instrument |option |contract |holding |equity |"
    "investment )?(description|name)|security|product|investment",
    "mark": "mark( price)?|(market|mkt|current|mid) (price|px)|mid",
    "bid": "bid( price)?",
    "ask": "(ask|offer)( price)?",
    "last": "last( price| px| trade)?|ltp",
    "price": "(close|closing|settle|settlement|option|share)( price| px)?|price",
    "value": "(market|mkt|current|mark|ending|position|total) (value|val)|value|net liq",
    "underlying price": "(underlying|und|stock|spot)( last| close| mark)? (price|last|px)|spot",
    "currency": "currency( primary)?|ccy",
    "detail": "data discriminator|level of detail",
    "start": "start( date)?|(strike|initial fixing|initial valuation) date|averaging start",
    **_TERMS,
    "exotic": r".*\b(barrier|knock\w*|ko|ki|trigger|rebate|averaging|fixings?|payoff|payout|"
    r"deliverable|participation|variance notional|non ?call|lock ?out|"
    r"(upper|lower|long|short|second) strike)\b.*",
}
SIGNS = dict.fromkeys(["buy", "bought", "bot", "long", "bto", "btc"], 1) | dict.fromkeys(
    ["sell", "sold", "sld", "short", "sto", "stc", "write", "written"], -1
)
_LETTERS = {"b": 1, "l": 1, "s": -1}
_NO_DIRECTION = re.compile("term|gain|tax|period|rating|signal|recommend|outlook|bias|view")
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
    return "" if "%" in heading and role not in ("volatility", "exotic", *TERMS) else role


def exotic_type(cell: str) -> str:
    """The type of exotic that the cell names, or nothing. One with a barrier is a call or a put."""
    words = words_of(cell)
    return next((x for x, known in _EXOTIC_TYPES.items() if re.fullmatch(known, words)), "")


def side_in(cell: str) -> int:
    """1 if the cell says call, as ``Short Call`` does, -1 if it says put, and else 0."""
    others = {"option", "options", "covered", "cash", "secured", "naked", "equity", "index"}
    words = [x for x in words_of(cell).split() if x not in others and x not in SIGNS]
    return SIDES.get(words[0], 0) if len(words) == 1 else 0


def sign_in(cell: str, letters: bool = False) -> int:
    """1 if the whole cell says bought or long, -1 if it says sold or short, and else 0."""
    phrase = words_of(cell)
    if letters and phrase in _LETTERS:
        return _LETTERS[phrase]
    found = re.fullmatch(r"(\w+)( short| call| put|( to)? (open|close|cover))*", phrase)
    return SIGNS.get(found[1], 0) if found else 0


@dataclass(frozen=True)
class Columns:
    """The ``roles`` of a table's columns, which have those ``labels``."""

    labels: Sequence[str]
    roles: Sequence[str]

    @classmethod
    def of(
        cls, labels: Sequence[str], rows: Sequence[Sequence[str]], has_prices: Callable[[str], bool]
    ) -> "Columns":
        """A column that says call or put, or buy or sell, does so under any heading.

        In a table that names no underlying, so does one that names a series that ``has_prices``.
        """
        columns = [[row[k] for row in rows if not is_missing(row[k])] for k in range(len(labels))]
        roles = list(map(_role_by_cells, labels, columns))
        if not {"quantity", "long", "short"} & set(roles):
            weak = "other count" if "other count" in roles else "amount"
            roles = ["quantity" if role == weak else role for role in roles]
        if "strike" in roles and not {"underlying", "symbol", "root"} & set(roles):
            for k, cells in enumerate(columns):
                if roles[k] in ("", "description") and any(has_prices(x.split()[0]) for x in cells):
                    roles[k] = "underlying"
                    break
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


def _role_by_cells(label: str, cells: list[str]) -> str:
    role = role_of(label)
    if not cells or role == "strategy" or _NO_DIRECTION.search(fold(label)):
        return role

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    is_open = role in ("", "direction", "quantity", "long", "short", "status")
    if role in ("", "quantity") and mostly(contract_in):
        return "symbol"
    if is_open and mostly(side_in):
        return "type"
    if (is_open and mostly(sign_in)) or (role == "type" and set(map(fold, cells)) <= set(_LETTERS)):
        return "direction"
    if role == "short" and mostly(lambda x: fold(x) in ("y", "n", "yes", "no", "true", "false")):
        return "is short"
    if role == "underlying" and all(map(is_number, cells)) and "." in "".join(cells):
        return "underlying price"
    return "other date" if not role and mostly(is_date) else role
