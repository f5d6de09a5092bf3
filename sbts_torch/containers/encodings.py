"""Which encoding a text is in."""

import codecs
import re
from contextlib import suppress

from sbts_torch.parsing import known_words

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874", "iso8859-2"),
    *("koi8-r", "gb18030", "cp932", "euc_jis_2004", "cp949", "big5", "mac-roman", "cp850"),
)
_CYRILLIC = ("cp1251", "koi8-r")
_RUSSIAN = "оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфъё"
"""Its letters, the commonest first."""
_GARBLED = re.compile(
    r"[a-z][\x80-\xa9\xab-\xad\xaf-\xbf][a-z]|[a-z][\u0370-\u0e7f]|[\u0370-\u0e7f][a-z]"
    r"|[\x80-\u036f\u2000-\u25ff]{5}"
)
"""A sign between two letters, two alphabets in a word, or a run of accents and signs."""


def encoding_of(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is only the likeliest code page."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name, False
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > min(len(data), 400) / 4 > 4 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), False
    try:
        data.isascii() or data.decode()
        return "utf-8", False
    except UnicodeDecodeError:
        return _code_page(data), True


def _code_page(data: bytes) -> str:
    """The page under which the headings are known words, and else the detector's choice."""
    import chardet

    # The detector judges by letters, so it gets the words alone, and each of them once.
    # A bar parts none, since it may be half of a Japanese character.
    words = re.findall(rb"(?<![^\s,;\"])[^\s,;\"]*[\x80-\xff][^\s,;\"]*", data[: 1 << 22])
    words = [word.strip(b"0123456789.") or word for word in words or [data[-4000:]]]
    words = list(dict.fromkeys(words))[:500]
    sample, sense = b" ".join(words), {}
    for page in _PAGES:
        with suppress(UnicodeError):
            text = sample.decode(page)
            money = re.findall(r"(?<![^\s\d(\[/.,])(?:[€£]|zł|Kč)(?![^\s\d)\]/.,])", text)
            sense[page] = known_words(text) + 2 * len(money) - len(_GARBLED.findall(text))
    best = [page for page in sense if sense[page] == max(sense.values())]
    if len(best) == 1 or all(len(word) == 1 for word in words):
        return best[0]
    usual = [page for page in best if page not in ("mac-roman", "cp850")] or best
    found = chardet.detect(
        sample, include_encodings=usual, no_match_encoding=usual[0], empty_input_encoding=usual[0]
    )
    name = codecs.lookup(found["encoding"] or usual[0]).name
    name = next((page for page in usual if codecs.lookup(page).name == name), name)
    # No model of running text knows tickers in capitals, or tells these two pages in a few words.
    capitals = all(re.fullmatch(rb"[\xc0-\xdf\xa8]{3,}|[\xe0-\xff]{3,}", word) for word in words)
    if (name in _CYRILLIC or capitals) and (pages := [x for x in _CYRILLIC if x in best]):
        return min(pages, key=lambda page: _rarity(sample.decode(page)))
    return name


def _rarity(text: str) -> int:
    """Of its letters in Russian. A small letter before a capital counts as the rarest."""
    flips = len(re.findall("[а-я][А-Я]", text))
    return sum(_RUSSIAN.find(x) for x in text.lower() if x in _RUSSIAN) + 2 * len(_RUSSIAN) * flips
