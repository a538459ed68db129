"""Commands that change something. With the service running, it does the writing."""

import getpass
import os
from typing import TYPE_CHECKING

import click

from agent._cli.options import MOMENT, json_option, with_settings
from agent._errors import InputError
from agent._screens.terminal import print_json, show, table
from agent._times import local_time, local_zone, rfc3339
from drivers._clock import Clock

if TYPE_CHECKING:
    from agent._settings.tables import Settings


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


by_option = click.option("--by", default=_user, metavar="NAME", help="Who does it. Default: your login.")
reason_option = click.option("--reason", default="", metavar="TEXT", help="Why, for the record.")


@click.command()
@click.argument("action", type=click.Choice(["repair", "replace"]), required=False)
@click.argument("tags", nargs=-1, metavar="[TAG]...")
@click.option("--at", "time", type=MOMENT, help="When it was done: how long ago, or a local date. Default: now.")
@by_option
@reason_option
@json_option
@with_settings
def maintenance(
    settings: "Settings",
    action: str | None,
    tags: tuple[str, ...],
    time: int | None,
    by: str,
    reason: str,
    as_json: bool,
) -> None:
    """Record a repair or a replacement, or list them.

    A replacement sets the age of the tag's forecast back to zero. A repair leaves it running.

    \b
    Examples:
      stationwatch maintenance replace outlet_pressure --reason "new regulator"
      stationwatch maintenance repair outlet_pressure --at 2026-03-14
    """
    from agent._analysis.maintenance import record_maintenance
    from agent._store import lookup
    from agent._store.access import reading

    if action is None:
        with reading(settings.station.data_dir) as db:
            records = lookup.maintenance(db) if db else []
    elif tags:
        now = Clock().now()
        records = [(now if time is None else time, tag, action, by, reason) for tag in dict.fromkeys(tags)]
        record_maintenance(settings, records, now)
    else:
        raise InputError(f"name the tag whose equipment was worked on: stationwatch maintenance {action} TAG")
    if as_json:
        keys = ("time", "tag", "action", "by", "reason")
        print_json({"maintenance": [dict(zip(keys, (rfc3339(at), *rest), strict=True)) for at, *rest in records]})
    elif records:
        rows = ([local_time(each[0]), *each[1:]] for each in records)
        show(table([f"time, {local_zone()}", "tag", "action", "by", "*reason"], rows))
    else:
        show("No maintenance is on record.")
