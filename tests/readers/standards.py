"""Write statements in each banking standard, from its specification. Amounts are in cents."""

import datetime as dt
from dataclasses import dataclass


@dataclass
class Made:
    """A statement: its account, its opening balance, and each entry's day and amount."""

    account: str
    opening: int
    entries: list[tuple[dt.date, int]]

    @property
    def closing(self):
        return self.opening + sum(cents for _, cents in self.entries)

    @property
    def first(self):
        return self.entries[0][0]

    @property
    def last(self):
        return self.entries[-1][0]

    @property
    def eve(self):
        return self.first - dt.timedelta(1)


def plain(cents, mark="."):
    return f"{'-' * (cents < 0)}{abs(cents) // 100}{mark}{abs(cents) % 100:02}"


def camt(statements, version="053.001.02"):
    outer, inner = ("BkToCstmrAcctRpt", "Rpt") if version.startswith("052") else ("BkToCstmrStmt", "Stmt")
    status = "<Cd>BOOK</Cd>" if version[-2:] >= "07" else "BOOK"

    def money(cents):
        return (
            "<Amt "
            f'Ccy="EUR">{plain(abs(cents))}</Amt><CdtDbtInd>{"DBIT" if cents < 0 else "CRDT"}</CdtDbtInd>'
        )

    def balance(code, cents, day):
        kind = f"<Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>"
        return f"<Bal>{kind}{money(cents)}<Dt><Dt>{day}</Dt></Dt></Bal>\n"

    yield (
        f'<?xml version="1.0"?>\n<Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.{version}"><{outer}>\n'
    )
    for one in statements:
        yield f"<{inner}><Acct><Id><IBAN>{one.account}</IBAN></Id></Acct>\n"
        yield balance("PRCD", one.opening, one.eve) + balance("CLBD", one.closing, one.last)
        yield balance("CLAV", one.closing + 50_000, one.last)
        for day, cents in one.entries:
            yield (
                f"<Ntry>{money(cents)}<Sts>{status}</Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
                "<AddtlNtryInf>Café &amp; bar</AddtlNtryInf></Ntry>\n"
            )
        yield f"</{inner}>\n"
    yield f"</{outer}></Document>\n"


def mt940(statements):
    def mark(cents):
        return "D" if cents < 0 else "C"

    for one in statements:
        yield f":20:REF\n:25:{one.account}\n:28C:1/1\n"
        yield f":60F:{mark(one.opening)}{one.eve:%y%m%d}EUR{plain(abs(one.opening), ',')}\n"
        for day, cents in one.entries:
            yield f":61:{day:%y%m%d%m%d}{mark(cents)}{plain(abs(cents), ',')}NTRFNONREF\n:86:Café & bar\n"
        yield f":62F:{mark(one.closing)}{one.last:%y%m%d}EUR{plain(abs(one.closing), ',')}\n"
        yield f":64:C{one.last:%y%m%d}EUR9,99\n-\n"


def bai2(statements):
    yield "01,BANK,CLIENT,230601,0600,1,,,2/\n"
    for one in statements:
        level, days = one.opening, {}
        for day, cents in one.entries:
            days.setdefault(day, []).append(cents)
        for day, amounts in days.items():
            close = level + sum(amounts)
            total = level + close + 999 + sum(map(abs, amounts))
            yield f"02,CLIENT,BANK,1,{day:%y%m%d},2400,EUR,2/\n"
            yield f"03,{one.account},,010,{level},,,015,{close},,/\n88,045,999,,/\n"
            yield from (f"16,{495 if cents < 0 else 195},{abs(cents)},Z,,,Café & bar\n" for cents in amounts)
            yield f"49,{total},{len(amounts) + 3}/\n98,{total},1,{len(amounts) + 5}/\n"
            level = close
    yield "99,0,0,0/\n"


def ofx(statements, version=1):
    def field(tag, value):
        return f"<{tag}>{value}" + (f"</{tag}>" if version == 2 else "\n")

    yield (
        "OFXHEADER:100\nDATA:OFXSGML\n\n"
        if version == 1
        else '<?xml version="1.0"?>\n<?OFX VERSION="211"?>\n'
    )
    yield "<OFX><BANKMSGSRSV1>\n"
    for one in statements:
        yield (
            f"<STMTTRNRS><STMTRS>{field('CURDEF', 'EUR')}"
            f"<BANKACCTFROM>{field('ACCTID', one.account)}</BANKACCTFROM>"
        )
        yield "<BANKTRANLIST>\n"
        for day, cents in one.entries:
            kind = field("TRNTYPE", "DEBIT" if cents < 0 else "CREDIT")
            fields = field("DTPOSTED", f"{day:%Y%m%d}") + field("TRNAMT", plain(cents))
            yield f"<STMTTRN>{kind}{fields}{field('MEMO', 'Café &amp; bar')}</STMTTRN>\n"
        day = field("DTASOF", f"{one.last:%Y%m%d}")
        yield f"</BANKTRANLIST><LEDGERBAL>{field('BALAMT', plain(one.closing))}{day}</LEDGERBAL>\n"
        yield f"<AVAILBAL>{field('BALAMT', '9.99')}{day}</AVAILBAL></STMTRS></STMTTRNRS>\n"
    yield "</BANKMSGSRSV1></OFX>\n"


def qif(statements):
    for one in statements:
        yield f"!Account\nN{one.account}\nTBank\n^\n!Type:Bank\n"
        yield f"D{one.first:%m/%d'%y}\nT{plain(one.opening)}\nPOpening Balance\n^\n"
        yield from (f"D{day:%m/%d'%y}\nT{plain(cents)}\nMCafé & bar\n^\n" for day, cents in one.entries)
