"""Splits a header into its words, and puts those of other languages into English."""

import re
import unicodedata
from functools import lru_cache

# In lower case, without accents. A compound such as Batteriespannung is split into them.
_OTHER_WORDS = {
    "battery": "batterie batteria bateria batterij akku accu 电池",
    "cell": "zelle zellen cellule celda cella 单体",
    "time": "zeit uhrzeit temps heure tiempo hora ora tempo tijd 时间",
    "timestamp": "zeitstempel horodatage",
    "date": "datum fecha 日期",
    "voltage": "spannung spanning tension tensione tensao voltaje 电压",
    "current": "strom stroom courant corriente corrente 电流",
    "power": "leistung vermogen puissance potencia potenza 功率",
    "temperature": "temperatur temperatuur temperatura 温度",
    "charge": "lade laden ladung laad carga carica 充电",
    "discharge": "entlade entladen entladung ontlaad ontladen decharge descarga scarica 放电",
    "state": "zustand etat estado stato toestand 状态 工步类型",
    "total": "gesamt totale totaal 总",
    "value": "wert messwert valeur valor valore waarde",
    "unit": "einheit unite unidad unita eenheid",
    "sensor": "messgrosse capteur sensore",
    "motor": "motor moteur motore 电机",
    "solar": "solar solaire solare",
    "inverter": "wechselrichter onduleur inversor omvormer",
    "cc": "恒流",
    "cv": "恒压",
}
_ENGLISH = {other: word for word, others in _OTHER_WORDS.items() for other in others.split()}
_STEM = re.compile("|".join(sorted(_ENGLISH, key=len, reverse=True)))
_ARTICLES = ("de", "del", "della", "di", "du", "la")

_WORD = re.compile(r"[^\W_]+|%")
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\b[Tt]ime)(?=[mu]s\b)|(?<=\b[Tt]emp)(?=[cf]\b)")
# A byte that is not UTF-8 is kept as a surrogate. Most often it is a Western letter, or the micro sign.
_AS_LATIN_1 = {0xDC00 + byte: byte for byte in range(0xA0, 0x100)}


def _english(word: str) -> list[str]:
    stems = _STEM.findall(lower := word.casefold())
    return [_ENGLISH[stem] for stem in stems] if "".join(stems) == lower else [word]


def words_of(header: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", header.translate(_AS_LATIN_1))
    words = _WORD.findall(_JOINT.sub(" ", "".join(x for x in letters if not unicodedata.combining(x))))
    return [each for word in words if word not in _ARTICLES or word == words[0] for each in _english(word)]


@lru_cache(maxsize=4096)
def plain_name(header: str) -> str:
    return "".join(words_of(header)).casefold()
