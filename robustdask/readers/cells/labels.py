"""What a header or a row's label hints at, judged by any one of its words.

A hint is weaker than a name in ``vocabulary``. It only proposes a reading, and the figures decide.
"""

import re
from enum import Enum, auto
from functools import lru_cache

from robustdask.readers.cells import vocabulary
from robustdask.readers.cells.vocabulary import word_set, words


class BalanceKind(Enum):
    """Which balance a label states."""

    OPENING = auto()
    CLOSING = auto()
    DATED = auto()  # A booked balance, which only its date or its place puts at the start or the end.
    OTHER = auto()  # An available or average balance.


# Any text that may state a balance matches this pattern. Arrow searches whole columns for it.
BALANCE_PATTERN = "balance|saldo|solde|kontostand|bestand|forward|z[uůo]statek|остаток"
# Such a text also holds one of these fragments, which ``strings.may_hold`` finds far faster. The last is the
# first byte of a Cyrillic letter, with the bit set that makes an ASCII letter lower-case.
BALANCE_FRAGMENTS = (b"balan", b"sald", b"solde", b"stand", b"forw", b"statek", b"\xf0")

# For each topic, a pattern for the words that hint at it, in lower case and without accents.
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
    # A date in an account's life, such as its opening, which is not the day of its balance.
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
_HINT_PATTERNS = {hint: re.compile(pattern) for hint, pattern in _HINTS.items()}

_BALANCE_WORD = re.compile(
    r"balance|^bal$|saldo|^solde$|kontostand|(?:anfangs|end|schluss)bestand|zustatek|остаток"
)
_MENTIONS_BALANCE = re.compile(rf"{BALANCE_PATTERN}|bal\b|\b[bc]\W?f\b", re.IGNORECASE)
_OPENING_WORD = re.compile(
    r"^(?:open|start|begin|initial|previous|prior|brought|old$|alte[rs]?$|anfang|eroffn|vorig|vorherig|"
    r"ancien|preced|debut|inizi|inici|anterior|pocatecni|poczatk|ingaende|входящ)|vortrag"
)
_CLOSING_WORD = re.compile(
    r"^(?:clos|end|final|fin$|new$|carried|neue[rs]?$|schluss|nouveau|eind|nieuw|konecny|koncow|utgaende|"
    r"tages|исходящ)"
)
# The words that may stand in a balance's label without changing what it states.
_FILLER_WORDS = word_set("""the of at as on for per in period day month year statement account ledger book
booked current total forward date your am vom zum des der zeitraum aktueller au du de la le periode
compte comptable crediteur debiteur al a del do da dia em contabile periodo cuenta actual atual op na
uctu cr dr b c f""")
_BOOKED_WORDS = word_set("""booked book posted cleared completed complete settled executed processed paid
success successful succeeded done ok approved reconciled unreconciled uncleared confirmed final closed
gebucht umsatzgebucht ausgefuhrt abgeschlossen comptabilise effectue termine contabilizzato eseguito
completato completado realizado contabilizado concluido geboekt voltooid bokford utfort zaksiegowana
provedeno""")
_UNBOOKED_PHRASE = re.compile(
    r"\b(?:pending|awaiting|not yet|not (?:booked|posted|settled)|unbooked|in progress)\b"
)


@lru_cache(maxsize=2**14)
def hints_at(text: str, topic: str) -> bool:
    """Whether a header or a label has a word that hints at ``topic``, which is a key of ``_HINTS``."""
    return bool(_HINT_PATTERNS[topic].search(" ".join(words(text))))


def money_direction(name: str) -> int:
    """-1 if a header is of money going out, +1 if of money coming in, and 0 if it says neither."""
    name = re.sub(r"\bin (?:[A-Z]{3}\b|[^\w\s])", "", name)  # As in "Amount in EUR".
    by_vocabulary = (vocabulary.name_rank(name, "credit") is not None) - (
        vocabulary.name_rank(name, "debit") is not None
    )
    return by_vocabulary or hints_at(name, "inflow") - hints_at(name, "outflow")


def names_currency(name: str) -> bool:
    """Whether a header names its own currency, as "Amount (GBP)" does."""
    return bool(re.search(rf"[{vocabulary.CURRENCY_SIGNS}]", name)) or any(map(is_currency, words(name)))


def is_currency(text: str) -> bool:
    """Whether a cell is the code of a currency."""
    return text.lower() in vocabulary.CURRENCY_CODES


@lru_cache(maxsize=2**14)
def stated_balance(label: str) -> BalanceKind | None:
    """The kind of balance that a label states, or None.

    A label with a word about anything else states none, as "Balance transfer" does not.
    """
    if not _MENTIONS_BALANCE.search(label) and label.isascii():
        return None
    label_words = [word for word in words(re.sub(r"\d+", " ", label[:200])) if not is_currency(word)]
    text = " ".join(label_words)
    if re.fullmatch("(?:balance )?(?:brought forward|b f)", text):
        return BalanceKind.OPENING
    if re.fullmatch("(?:balance )?(?:carried forward|c f)", text):
        return BalanceKind.CLOSING
    if not any(map(_BALANCE_WORD.search, label_words)):
        return None
    opening_words, closing_words, available_words = (
        {word for word in label_words if pattern.search(word)}
        for pattern in (_OPENING_WORD, _CLOSING_WORD, _HINT_PATTERNS["available"])
    )
    other_words = (
        set(label_words)
        - opening_words
        - closing_words
        - available_words
        - _FILLER_WORDS
        - vocabulary.MONTHS.keys()
        - vocabulary.DATE_FILLERS
    )
    if not all(map(_BALANCE_WORD.search, other_words)):
        return None
    if available_words:
        return BalanceKind.OTHER
    return (
        BalanceKind.OPENING if opening_words else BalanceKind.CLOSING if closing_words else BalanceKind.DATED
    )


def is_booked(status: str) -> bool | None:
    """Whether a status says that a row is on the account; None if it is not a word that is known."""
    if re.fullmatch(vocabulary.NOT_BOOKED, status.strip(" *:"), re.IGNORECASE):
        return False
    if _UNBOOKED_PHRASE.search(" ".join(words(status))):
        return False
    return True if not status or "".join(words(status)) in _BOOKED_WORDS else None
