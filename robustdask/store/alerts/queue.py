"""The log as a queue: the database filters, sorts, pages and counts, so that few rows leave it."""

import json
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sqlalchemy as sa

from robustdask.store.alerts import sql_tables
from robustdask.store.alerts.lifecycle import AlertState
from robustdask.store.alerts.log import Log
from robustdask.store.alerts.sql_tables import alerts, changes, steps

# The changes that put an alert before the analysts, for the first time or again.
_NEWS = ("raised", "reopened", "reinstated", "woken")
# How ``lifecycle.as_events`` begins a method's column "pattern".
_PATTERN_KEY = '"pattern": "'


@dataclass(frozen=True, kw_only=True)
class Query:
    """Which alerts to list, and in what order. Each default lets all through. Days are YYYY-MM-DD."""

    status: str = ""
    news_after: int = 0  # a cursor
    start: str = ""
    until: str = ""
    pattern: str = ""
    sign: int = 0
    least: float | None = None  # of the effect, up or down
    most: float | None = None
    least_score: float | None = None
    account: str | None = None
    search: str = ""  # a part of an account's id, or the id of an alert, in any case
    order: str = ""  # by default the latest raised, and among those the highest score
    descending: bool = False


def last_review(log: Log) -> int:
    """The cursor of the last thing that a person did before the latest update, or 0.

    Today's verdicts do not move it, so the rest of today's alerts stay new. People made just those changes
    that lie between two steps.
    """
    query = sa.select(steps.c.first_cursor, steps.c.last_cursor).where(steps.c.run == log.run)
    spans = sorted(map(tuple, log.connection.execute(query)))
    return max((first - 1 for (_, last), (first, _) in pairwise(spans) if first > last + 1), default=0)


def count(log: Log, query: Query) -> int:
    """How many alerts a query has."""
    return log.connection.scalar(_select(log, query, sa.func.count())) or 0


def page(log: Log, query: Query, start: int = 0, length: int | None = None) -> list[AlertState]:
    """Some of a query's alerts, in order."""
    rows = _select(
        log, query, *(changes.c[name] for name in sql_tables.STATE_COLUMNS), order=_order(log, query)
    )
    return sql_tables.read_states(log.connection, rows.offset(start).limit(length))


def keys(log: Log, query: Query) -> list[tuple[str, str]]:
    """The id and the account of each of a query's alerts, in order."""
    rows = _select(log, query, alerts.c.alert, alerts.c.series, order=_order(log, query))
    return [(alert, sql_tables.unescape_id(series)) for alert, series in log.connection.execute(rows).all()]


def count_by_pattern(log: Log) -> list[tuple[str, str, int]]:
    """Each pattern and status, with its number of alerts."""
    each = _select(log, Query(), _pattern(log).label("pattern"), alerts.c.status).subquery()
    rows = log.connection.execute(sa.select(*each.c, sa.func.count()).group_by(*each.c))
    return [(json.loads(f'"{row[0]}"'), row[1], row[2]) for row in rows]


def count_by_day(log: Log, start: str) -> list[tuple[str, str, int]]:
    """Each day of an event from ``start`` and each status, with its number of alerts."""
    rows = _select(log, Query(start=start), alerts.c.day, alerts.c.status, sa.func.count())
    return list(map(tuple, log.connection.execute(rows.group_by(alerts.c.day, alerts.c.status))))


def _select(log: Log, query: Query, *columns: Any, order: tuple[Any, ...] = ()) -> Any:
    """The columns for a query's alerts. Their latest changes are joined only if something needs them."""
    conditions = _conditions(log, query)
    source: Any = alerts
    if changes in sa.select(*columns, *order, *conditions).columns_clause_froms:
        source = alerts.join(
            changes, sa.and_(changes.c.run == alerts.c.run, changes.c.cursor == alerts.c.cursor)
        )
    return (
        sa.select(*columns).select_from(source).where(alerts.c.run == log.run, *conditions).order_by(*order)
    )


def _conditions(log: Log, query: Query) -> list[Any]:
    size, conditions = sa.func.abs(changes.c.effect), list[Any]()
    if query.news_after:
        since = changes.alias()
        news = sa.select(since.c.alert).where(
            since.c.run == log.run, since.c.cursor > query.news_after, since.c.action.in_(_NEWS)
        )
        conditions.append(alerts.c.alert.in_(news))
    if query.status:
        conditions.append(_indexed_unless_news(alerts.c.status, query) == query.status)
    if query.start:
        conditions.append(alerts.c.day >= query.start)
    if query.until:
        conditions.append(alerts.c.day <= query.until)
    if query.pattern:
        conditions.append(_pattern(log) == json.dumps(query.pattern)[1:-1])
    if query.sign:
        conditions.append(changes.c.sign == query.sign)
    if query.least is not None:
        conditions.append(size >= query.least)
    if query.most is not None:
        conditions.append(size <= query.most)
    if query.least_score is not None:
        conditions.append(changes.c.score >= query.least_score)
    if query.account is not None:
        conditions.append(alerts.c.series == sql_tables.escape_id(query.account))
    if query.search:
        part = sql_tables.escape_id(query.search)
        conditions.append(
            sa.or_(alerts.c.series.icontains(part, autoescape=True), alerts.c.alert == part.upper())
        )
    return conditions


def _order(log: Log, query: Query) -> tuple[Any, ...]:
    """Ties keep the order of ``robustdask.alerts``."""
    raised = _indexed_unless_news(alerts.c.raised, query)
    usual = (raised.desc(), sa.func.coalesce(changes.c.score, 0).desc(), alerts.c.alert.desc())
    if not query.order:
        return usual
    key = {
        "day": alerts.c.day,
        "account": alerts.c.series,
        "pattern": _pattern(log),
        "amount": sa.func.coalesce(sa.func.abs(changes.c.effect), -1),
        "score": sa.func.coalesce(changes.c.score, -1),
        "status": alerts.c.status,
    }[query.order]
    return (key.desc() if query.descending else key.asc(), *usual)


def _indexed_unless_news(column: sa.Column[str], query: Query) -> Any:
    """An expression has no index, which makes SQLite start from the few news and not from all alerts."""
    return column + "" if query.news_after else column


def _pattern(log: Log) -> Any:
    """The method's pattern as JSON spells it, or else the type. JSON functions would refuse a NaN."""
    find = sa.func.instr if log.connection.dialect.name == "sqlite" else sa.func.strpos
    key_position = find(changes.c.details, _PATTERN_KEY, type_=sa.Integer)
    rest = sa.func.substr(changes.c.details, key_position + len(_PATTERN_KEY))
    return sa.case(
        (key_position > 0, sa.func.substr(rest, 1, find(rest, '"', type_=sa.Integer) - 1)),
        else_=changes.c.type,
    )
