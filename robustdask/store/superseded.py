"""Keeping a balance store that is about to be replaced, if it may hold days that exist nowhere else."""

import hashlib
from datetime import date, timedelta
from pathlib import Path

from robustdask import execution
from robustdask.errors import StoreError
from robustdask.store import disk, folder, staging
from robustdask.store.headers import BalancesHeader


def last_day(header: BalancesHeader) -> date:
    """The last day of a store."""
    return header.first_day + timedelta(header.n_days - 1)


def keep_updates(path: Path, new_last_day: date | None = None) -> None:
    """Set the store at ``path`` aside, with a warning, unless it is known to hold only what was ingested."""
    content = folder.header_bytes(path)
    if content is None:
        return
    try:
        old = folder.read_header(path, BalancesHeader)
    except StoreError:
        if not staging.members_of(path, BalancesHeader.identifying_members):
            return
        label = f"damaged-{hashlib.sha256(content).hexdigest()[:8]}"
        reason = "has a damaged header, so it may hold days that updates appended. "
    else:
        if not old.history:
            return
        label = f"until-{last_day(old)}-{old.revision[:8]}"
        reason = f"holds days that updates appended or corrected, up to {last_day(old)}. "
        if new_last_day is not None and new_last_day < last_day(old):
            reason += f"The new balances end on {new_last_day}, and lack the later days. "
    backup = path.with_name(f"{path.name}.{label}")
    if folder.is_vacant(backup):
        members = staging.members_of(path, BalancesHeader.members)
        with staging.atomic_folder(backup) as draft:
            disk.link_or_copy(
                path,
                draft,
                [f"{member.name}/{name}" for member in members for name in disk.files_under(member)],
            )
            disk.write(draft / folder.HEADER_FILE, content)
    execution.warn(f"{path} {reason}The old store is kept as {backup}; delete it if it is not needed.")
