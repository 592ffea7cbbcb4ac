"""What a header or a label hints at, by any one of its words. Hints only propose; the figures decide."""

import re
from enum import Enum, auto
from functools import lru_cache

from robustdask.readers.cells import vocabulary
from robustdask.readers.cells.vocabulary import word_set, words


class Stated(Enum):
    """Which balance a label states."""

    OPENING = auto()
    CLOSING = auto()
    DATED = auto()  # A booked balance, which only its date or its place puts at the start or the end.
    OTHER = auto()  # An available or average balance.


# Any text that may state a balance holds one of these. Arrow searches whole columns for it.
BALANCE = "balance|saldo|solde|kontostand|bestand|forward|z[uůo]statek|остаток"
# And so it holds one of these, the last being the first byte of a Cyrillic letter, folded as ASCII is.
BALANCE_PIECES = (b"balan", b"sald", b"solde", b"stand", b"forw", b"statek", b"\xf0")

_HINTS = {
    "account": (
        r"\ba c\b|\bacc?t?\b|account|konto|\bcompte|\bconto\b|cuenta|\bconta\b|rekening|\biban\b|\bucet|"
        r"uctu"
    ),
    "party": (
        r"payee|payer|counter ?(?:party|account|acc)|contra|benefici|recipient|sender|partner|merchant|"
        r"\bother\b|\bto\b|\bfrom\b|destination|empfa|begu|zahlungspfl|zahlungsbet|gegen|tegen|\bproti|"
        r"kontrahent|odbiorc|nadawc|mottag|modtag|destinat|controparte"
    ),
    "bank": r"\b(?:bic|blz|swift|sort code|routing|bankleitzahl)\b",
    "kind of account": r"checking|chequing|savings?|current|giro|account|konto|compte|wallet|\bisa\b",
    "statement": r"statement|auszug|releve|estratto|extracto|afschrift",
    "movement": r"trans|\btxn?\b|movement|\blast\b|change|payment|umsatz",
    "category": r"categor|kategor",
    "remark": r"\b(?:notes?|comments?|remarks?)\b",
    "repayment": r"thank you|autopay|payment received",
    "card": r"card|karte|carte|carta|tarjeta|kaart",
    "foreign": r"origin|foreign|local|instructed|\bfx\b|fremd|ursprung|oorspr|devise|estera|extranjer",
    "available": (
        r"avail|verfugbar|disponib|beschikba|dostepn|tillganglig|\bclav\b|average|\bavg\b|pending|limit"
    ),
    "fee": (
        r"\b(?:fees?|charges?|commissions?|commissioni|comision|frais|kosten|entgelt|oplata|prowizja)\b|"
        r"gebuhr"
    ),
    "inflow": (
        r"\b(?:in|inflows?|incoming|income|received|receipts?|credits?|credited|deposits?|deposited|cr)\b"
    ),
    "outflow": (
        r"\b(?:out|outflows?|outgoings?|spent|spend|spending|expenses?|expenditure|costs?|debits?|debited|"
        r"withdrawals?|withdrawn|dr|ausgaben?|depenses?|gastos?|spese)\b"
    ),
    # Of a date in an account's life, which is not the day of its balance.
    "milestone": (
        r"\b(?:open|opened|opening|inception|created|creation|since|start|matur\w*|expir\w*|birth|dob|last|"
        r"joined|origination|alta)\b|eroffn|ouverture|apertura|abertura|geburt"
    ),
    "attribute": (
        r"segment|branch|product|produkt|produit|prodotto|filial|agence|agenzia|sucursal|region|sector|"
        r"\b(?:account|acct|customer|client) (?:type|class|group|category)\b|kontoart"
    ),
    "currency": r"currency|\bccy\b|\bcur\b|wahrung|waehrung|devise|divisa|moneda|moeda|valiuta|waluta",
    "closing": r"clos|ledger|book|\bend|\beod\b|\bclbd\b|final|schluss|current",
    "opening": r"open|start|begin|\bopbd\b|\bprcd\b|initial|anfang|previous",
}
_PATTERNS = {hint: re.compile(pattern) for hint, pattern in _HINTS.items()}

_BALANCE_WORD = re.compile(
    r"balance|^bal$|saldo|^solde$|kontostand|(?:anfangs|end|schluss)bestand|zustatek|остаток"
)
_MENTION = re.compile(rf"{BALANCE}|bal\b|\b[bc]\W?f\b", re.IGNORECASE)
_OPENS = re.compile(
    r"^(?:open|start|begin|initial|previous|prior|brought|old$|alte[rs]?$|anfang|eroffn|vorig|vorherig|"
    r"ancien|preced|debut|inizi|inici|anterior|pocatecni|poczatk|ingaende|входящ)|vortrag"
)
_CLOSES = re.compile(
    r"^(?:clos|end|final|fin$|new$|carried|neue[rs]?$|schluss|nouveau|eind|nieuw|konecny|koncow|utgaende|"
    r"tages|исходящ)"
)
_FILLERS = word_set("""the of at as on for per in period day month year statement account ledger book
booked current total forward date your am vom zum des der zeitraum aktueller au du de la le periode
compte comptable crediteur debiteur al a del do da dia em contabile periodo cuenta actual atual op na
uctu cr dr b c f""")
_BOOKED = word_set("""booked book posted cleared completed complete settled executed processed paid
success successful succeeded done ok approved reconciled unreconciled uncleared confirmed final closed
gebucht umsatzgebucht ausgefuhrt abgeschlossen comptabilise effectue termine contabilizzato eseguito
completato completado realizado contabilizado concluido geboekt voltooid bokford utfort zaksiegowana
provedeno""")
_UNBOOKED = re.compile(r"\b(?:pending|awaiting|not yet|not (?:booked|posted|settled)|unbooked|in progress)\b")


@lru_cache(maxsize=2**14)
def hints(text: str, hint: str) -> bool:
    """Whether a header or a label has a word of one kind."""
    return bool(_PATTERNS[hint].search(" ".join(words(text))))


def side(name: str) -> int:
    """-1 if a header is of money going out, +1 if of money coming in, and 0 if it says neither."""
    name = re.sub(r"\bin (?:[A-Z]{3}\b|[^\w\s])", "", name)  # As in "Amount in EUR".
    ranked = (vocabulary.rank(name, "credit") is not None) - (vocabulary.rank(name, "debit") is not None)
    return ranked or hints(name, "inflow") - hints(name, "outflow")


def currency_in(name: str) -> bool:
    """Whether a header names its own currency, as "Amount (GBP)" does."""
    return bool(re.search(rf"[{vocabulary.CURRENCY_SIGNS}]", name)) or any(map(is_currency, words(name)))


def is_currency(text: str) -> bool:
    """Whether a cell is the code of a currency."""
    return text.lower() in vocabulary.CURRENCY_CODES


@lru_cache(maxsize=2**14)
def stated_balance(label: str) -> Stated | None:
    """The balance that a label states, if it has no word of anything else: "Balance transfer" states none."""
    if not _MENTION.search(label) and label.isascii():
        return None
    found = [word for word in words(re.sub(r"\d+", " ", label[:200])) if not is_currency(word)]
    text = " ".join(found)
    if re.fullmatch("(?:balance )?(?:brought forward|b f)", text):
        return Stated.OPENING
    if re.fullmatch("(?:balance )?(?:carried forward|c f)", text):
        return Stated.CLOSING
    if not any(map(_BALANCE_WORD.search, found)):
        return None
    opens, closes, other = (
        {word for word in found if pattern.search(word)}
        for pattern in (_OPENS, _CLOSES, _PATTERNS["available"])
    )
    rest = set(found) - opens - closes - other - _FILLERS - vocabulary.MONTHS.keys() - vocabulary.DATE_FILLERS
    if not all(map(_BALANCE_WORD.search, rest)):
        return None
    if other:
        return Stated.OTHER
    return Stated.OPENING if opens else Stated.CLOSING if closes else Stated.DATED


def is_booked(status: str) -> bool | None:
    """Whether a status says that a row is on the account; None if it is not a word that is known."""
    if re.fullmatch(vocabulary.NOT_BOOKED, status.strip(" *:"), re.IGNORECASE):
        return False
    if _UNBOOKED.search(" ".join(words(status))):
        return False
    return True if not status or "".join(words(status)) in _BOOKED else None
