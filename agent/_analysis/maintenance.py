"""What may be recorded as maintenance."""

from agent._errors import InputError
from agent._settings.checks import nearest
from agent._settings.tables import Settings
from agent._times import MINUTE, rfc3339


def check_maintenance(settings: Settings, tag: str, time: int, now: int) -> None:
    if tag not in settings.tags:
        raise InputError(f'there is no tag "{tag}"; {nearest(tag, settings.tags, "tags")}')
    if time > now + 5 * MINUTE:
        raise InputError(f"{rfc3339(time)} is in the future; record maintenance once it is done")
