"""What a column's heading says that it holds, in the languages of the main markets."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple


class Role(IntEnum):
    """The first four are closing prices, the best first."""

    ADJUSTED = 0
    CLOSE = 1
    LAST = 2
    PRICE = 3
    UNKNOWN = 4
    OTHER_PRICE = 5
    CHANGE = 6
    QUANTITY = 7
    DATE = 8
    TIME = 9
    TICKER = 10


class Heading(NamedTuple):
    """``rest`` is what remains without the role's words, such as ``AAPL`` of ``AAPL.Close``."""

    role: Role
    rest: str


def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    plain = unicodedata.normalize("NFKD", text.casefold().translate(_UNDECOMPOSED))
    return unicodedata.normalize("NFC", "".join(x for x in plain if not unicodedata.combining(x)))


_UNDECOMPOSED = str.maketrans("łøıđ", "loid")

# The first role that any word of a heading has wins, so "Previous Close" is never a close.
# A word that ends in * also matches as the start of a longer one. A role only says which test of
# the values to try, so the first three need few words: a bar shows itself in any language.
_VOCABULARY = {
    Role.QUANTITY: """vol volum* qty turnover shares interest oi dividend* split* cap
        成交* 出来高 거래*""",
    Role.CHANGE: "change* chg pct % return* ret",
    Role.OTHER_PRICE: "prev* prvs pre prior open* high* low* bid ask offer vwap",
    Role.ADJUSTED: """adj adjusted adjclose* closeadj bereinigt* angepasst* ajust* aggiustat*
        rettificat* aangepast* gecorrigeerd* skorygowan* justerad* justert* скорр*
        調整後* 复权* 수정*""",
    Role.CLOSE: """close closing* closeprice clos schluss* tagesschluss* cloture fermeture cierre
        chiusura fecho fechamento slot slotkoers sluit* zamkni* stangning* slutkurs* sluttkurs*
        lukke* paatos* zaver* zaro* inchidere kapanis закрыт* κλεισιμο
        cls clsg 收盘* 收盤* 終値 종가 penutupan""",
    Role.LAST: """last lastprice settle* nav zuletzt letzte* dernier* ultim* laatste ostatni*
        senast* sidste siste viimeisin simdi последн* terakhir""",
    Role.DATE: """date dates datetime timestamp datum data fecha dato dia day tag jour giorno dag
        paivamaara pvm tarih дата ημερομηνια period* month year week quarter handelstag tradedate
        unix epoch dt yyyymm* 日期 交易日* 日付 年月日 일자 날짜 tanggal ngay""",
    Role.TIME: "time hour zeit uhrzeit heure hora ora tijd czas godzina tid время",
    Role.TICKER: """ticker* symbol* simbol* name nom nombre nome naam nazwa instrument security
        isin ric permno code secid тикер tckr symb
        股票代码 证券代码 代码 銘柄* 종목*""",
    Role.PRICE: """price* pric prc px value kurs preis wert cours prix valeur precio valor
        cotizacion prezzo valore preco cotacao koers prijs cena pris hinta fiyat цена τιμη""",
}
_PATTERNS = {
    role: re.compile("|".join(re.escape(fold(word)).replace(r"\*", ".*") for word in words.split()))
    for role, words in _VOCABULARY.items()
}
_FILLERS = {"de", "di", "du", "la", "of", "the", "unadjusted"}
_WORD = re.compile(r"[^\W\d_]+|%")
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])")


@lru_cache(maxsize=1 << 14)
def read_heading(label: str) -> Heading:
    label, roles = _CAMEL.sub(" ", re.sub(r"^\d+[a-z]?\. ", "", label)), set[Role]()

    def strip_known(match: re.Match[str]) -> str:
        word = fold(match.group())
        role = next((role for role, known in _PATTERNS.items() if known.fullmatch(word)), None)
        if role is not None:
            roles.add(role)
        return "" if role is not None or match.group() in _FILLERS else match.group()

    rest = _WORD.sub(strip_known, label).strip(" ._-/:<>()[]*'\"")
    if Role.PRICE in roles:
        roles.discard(Role.TICKER)
    return Heading(next((role for role in _PATTERNS if role in roles), Role.UNKNOWN), rest)


def is_remark(cell: str) -> bool:
    """Whether a row that begins with this cell is a comment or a total."""
    return re.match(r"#|(grand |sub)?totals?\b|sum\b", fold(cell)) is not None


def known_words(text: str) -> int:
    """How many words of ``text`` are headings' words, as a sign that it is decoded rightly."""
    words = {fold(word) for word in _WORD.findall(text)}
    # A wrong page may spell a short Latin word by luck.
    words = {word for word in words if len(word) > 3 or not word.isascii()}
    return sum(any(known.fullmatch(word) for known in _PATTERNS.values()) for word in words)
