"""The words that exports use for their columns, statuses and months, in the main European languages.

All are *folded*: in lower case and without accents.
"""

import re
import unicodedata
from collections import defaultdict
from functools import lru_cache

from robustdask.readers.limits import MAX_COLUMNS

_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "đ": "d", "\u0131": "i"})
_UNITS = re.compile(
    r"\(.*?\)|\[.*?\]|\b(?:in|en|em|w|v)? ?(?:eur|euros?|usd|gbp|chf|pln|czk|[sndi][eoks]k|huf)\b"
)


def fold(text: str) -> str:
    """Text in lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).translate(_LETTERS)


def words(text: str) -> list[str]:
    """The words of a header or a label, however they are joined."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200])))


@lru_cache(maxsize=2**12)
def header_key(text: str) -> str:
    """A header as the lists below spell it: folded, as one word, and without a unit such as "(EUR)"."""
    return "".join(words(_UNITS.sub(" ", fold(text[:200]).replace("_", " "))))


def word_set(text: str) -> frozenset[str]:
    """The folded words of a list that is separated by spaces."""
    return frozenset(fold(text).split())


# For each role, sets of headers from the most to the least specific. A header's rank is the position of its
# set. Two columns with the same rank for a role are ambiguous.
HEADER_NAMES = {
    "id": (
        word_set("""account accountid accountnumber accountno accountnr accountnum accountcode accountref acct
        acctid acctno acctnum acctnumber acc accid accno idaccount bankaccount series seriesid uniqueid konto
        kontonummer kontonr kontoid auftragskonto ibanauftragskonto compte numerodecompte numerocompte
        ndecompte nodecompte ncompte idcompte conto numeroconto numerodiconto nconto idconto codiceconto
        contocorrente rapporto cuenta numerodecuenta numerocuenta nodecuenta ndecuenta idcuenta conta
        numerodaconta numerodeconta numeroconta rekening rekeningnummer rekeningnr ucet cislouctu rachunek
        numerrachunku nrrachunku numerkonta nrkonta tili tilinumero szamla szamlaszam cont счет номерсчета
        λογαριασμος"""),
        word_set("iban ibanbban accountname kontoname kontobezeichnung"),
        word_set("""id customer customerid client clientid cliente idcliente kunde kundennummer klant ndg
        cust custid customerno customernumber wallet portfolio"""),
    ),
    "date": (
        word_set("""date day ds time timestamp datetime bookingdate bookeddate postingdate posteddate postdate
        dateposted completeddate balancedate asof asofdate businessdate reportdate snapshotdate recorddate
        datum tag stichtag buchung buchungstag buchungsdatum jour datedecomptabilisation datecomptable data
        giorno datacontabile dataregistrazione fecha dia fechacontable datamovimento datalancamento
        boekdatum boekingsdatum dag dato bokforingsdag bokforingsdatum bogforingsdato bokfortdato
        datumzauctovani dataksiegowania paiva paivamaara kirjauspaiva дата ημερομηνια"""),
        word_set("""transactiondate transdate txndate operationdate dateoperation datedoperation
        dataoperazione fechaoperacion fechadeoperacion dataoperacao transactiedatum transaktionsdatum
        dataoperacji datatransakcji датаоперации"""),
        word_set("""valuedate valuta valutadatum wertstellung wertstellungsdatum datedevaleur datevaleur
        datavaluta fechavalor datavalor rentedatum datawaluty arvopaiva"""),
    ),
    "value": (
        word_set("""balance bal saldo solde sold kontostand zustatek zostatok egyenleg остаток баланс υπολοιπο
        close closing"""),
        word_set("value y valor valore valeur wert waarde"),
    ),
    "amount": (
        word_set("""amount amt transactionamount txnamount netamount signedamount movement betrag umsatz
        buchungsbetrag montant importo movimento importe monto montante bedrag transactiebedrag belopp belob
        belop castka objem kwota kwotaoperacji maara summa osszeg suma сумма ποσο"""),
    ),
    "debit": (
        word_set("""debit debits debitamount dr withdrawal withdrawals paidout moneyout out outflow soll
        belastung ausgang ausgaben dare addebiti addebito uscite debe cargo cargos debito debet af uttag
        obciazenia obciazenie vydaj расход дебет"""),
    ),
    "credit": (
        word_set("""credit credits creditamount cr deposit deposits paidin moneyin in inflow haben gutschrift
        eingang einnahmen avere accrediti accredito entrate haber abono abonos credito kredit bij insattning
        uznania uznanie prijem приход кредит"""),
    ),
    "type": (
        word_set("""debitcredit creditdebit drcr crdr dc cd direction sign indicator creditdebitindicator
        sollhaben sh sollhabenkennzeichen sens segno dareavere signo afbij"""),
        word_set("""type transactiontype txntype transtype kind typ art umsatzart buchungsart
        typeoperation tipo tipooperazione tipomovimento soort rodzaj тип"""),
    ),
    "status": (
        word_set(
            """status state transactionstatus bookingstatus pending ispending statut etat stato estado
            stav info"""
        ),
    ),
    "description": (
        word_set("""description transactiondescription details narrative memo payee counterparty merchant
        verwendungszweck buchungstext beschreibung libelle descrizione causale concepto descripcion
        descricao historico omschrijving mededelingen opis tytul popis beskrivning tekst описание"""),
    ),
    "currency": (
        word_set("currency ccy wahrung waehrung devise divisa moneda moeda munt mena waluta валюта"),
    ),
}
# A longer name, such as "closing balance" or "Saldo nach Buchung", has a role if it holds one of these.
_STEMS = {
    "value": re.compile(r"balance|\bbal\b|saldo|\bsolde|kontostand|zustatek|zostatok|egyenleg|остаток"),
    "date": re.compile(r"\b(?:date|data|fecha|dato|day|dt)\b|datum"),
    "amount": re.compile(r"\b(?:amount|amt|montant|importo|importe|kwota|castka)\b|betrag|bedrag"),
}
_OPENING_NAME = re.compile(
    r"\b(?:opening|open|start|starting|beginning|initial|previous|prev|before|iniziale|inicial|anterior|"
    r"precedente?|alter|vor|pocatecni|poczatkowe)\b|anfangs|eroffnungs|begin|startsaldo"
)

_DEBIT_TYPES = HEADER_NAMES["debit"][0] | word_set(
    "d db dbit dbt deb s - lastschrift abbuchung auszahlung retrait prelievo outgoing expense sent"
)
_CREDIT_TYPES = HEADER_NAMES["credit"][0] | word_set(
    "c k crdt cdt cred h + einzahlung depot versement versamento ingreso incoming income received"
)

# The patterns below are matched against whole cells, in any letter case, by Arrow and by Python.
PENDING = (
    "pending|pending transactions?|unposted|vorgemerkt|umsatz vorgemerkt|en attente|in attesa|in sospeso|"
    "non contabilizzato|pendiente|pendente|in behandeling|gereserveerd|reserverat|oczekuj[aą]ca"
)
NOT_BOOKED = (
    f"{PENDING}|pdng|processing|authori[sz]ed|authori[sz]ation|hold|on hold|reserved|scheduled|declined|"
    "denied|failed|rejected|cancell?ed|reverted|void|voided|offen|abgelehnt|en cours|annul[eé]e?|annullato|"
    "rechazado"
)
TOTAL = (
    "(?:grand |sub-? ?)?totals?|total g[eé]n[eé]ral|totale|totali|totale generale|totaal|totalt|totaux|sum|"
    "summe|gesamt|gesamtsumme|gesamtergebnis|zwischensumme|somme|suma|razem|celkem|yhteens[aä]|итого|всего"
)
CURRENCY_CODES = word_set("""eur usd gbp chf jpy cny cad aud nzd sek nok dkk isk pln czk huf ron bgn hrk
rsd uah rub try inr brl mxn ars clp cop zar sgd hkd krw twd thb idr myr php ils aed sar kwd bhd egp ngn
kes""")
CURRENCY_SIGNS = "$€£¥₹₽₺₴₩₪฿₫₦¢"

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november desember",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia",
)


def _months_by_prefix() -> dict[str, int]:
    """The month's number for each name, and for each prefix of a name that no other month shares."""
    candidates = defaultdict(set, mrz={3}, mrt={3})
    for language in _MONTH_NAMES:
        for month, name in enumerate(language.split(), 1):
            for length in range(3, len(name) + 1):
                candidates[name[:length]].add(month)
    return {prefix: months.pop() for prefix, months in candidates.items() if len(months) == 1}


MONTHS = _months_by_prefix()
# The words that may stand in a date besides its month: ordinal endings, prepositions and weekdays.
DATE_FILLERS = word_set("""st nd rd th er of de del monday tuesday wednesday thursday friday saturday
sunday mon tue tues wed thu thur thurs fri sat sun montag dienstag mittwoch donnerstag freitag samstag
sonntag mo di mi do fr sa so lundi mardi mercredi jeudi vendredi samedi dimanche lunedi martedi
mercoledi giovedi venerdi sabato domenica lunes martes miercoles jueves viernes sabado domingo""")


def name_rank(name: str, role: str) -> int | None:
    """How well a header fits a role, 0 being best, or None if it does not."""
    return _ranks_by_role(name).get(role)


@lru_cache(maxsize=MAX_COLUMNS)
def _ranks_by_role(name: str) -> dict[str, int]:
    """A header's rank for each role that it fits."""
    spaced, joined = " ".join(words(name)), header_key(name)
    ranks = {role: len(HEADER_NAMES[role]) for role, stem in _STEMS.items() if stem.search(spaced)}
    is_balance = "value" in ranks
    ranks |= {
        role: position
        for role, name_sets in HEADER_NAMES.items()
        for position, names in enumerate(name_sets)
        if joined in names
    }
    # All headers of balances rank equally, so that two are ambiguous. An opening balance is no candidate.
    if is_balance:
        ranks["value"] = 0
        if _OPENING_NAME.search(spaced):
            del ranks["value"]
    # "Debit amount" and "Betrag Soll" hold only one side of the amounts.
    if "amount" in ranks:
        side = header_key(_STEMS["amount"].sub(" ", spaced))
        for role in ("debit", "credit"):
            if side in HEADER_NAMES[role][0]:
                return {role: 0}
    return ranks


def is_opening(name: str) -> bool:
    """Whether a header names an opening balance."""
    spaced = " ".join(words(name))
    return header_key(name) == "opening" or bool(
        _STEMS["value"].search(spaced) and _OPENING_NAME.search(spaced)
    )


def is_pending_flag(name: str) -> bool:
    """Whether a header names a column that says yes or no to a row being pending."""
    return header_key(name) in ("pending", "ispending")


def is_total(text: str) -> bool:
    """Whether a cell labels a row or a column of totals."""
    return bool(re.fullmatch(TOTAL, text.strip(" :"), re.IGNORECASE))


def type_direction(label: str) -> int:
    """-1 if a transaction's type says debit, +1 if it says credit, and 0 if it says neither."""
    word = header_key(label) or label.strip()
    return (word in _CREDIT_TYPES) - (word in _DEBIT_TYPES)
