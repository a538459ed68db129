"""The service saves its findings now and then. A command that needs the newest works them out again."""

from agent._store import lookup, record, scans
from agent._store.access import Connection
from analytics._pipeline import Findings, Pipeline, Rules


def unsaved_findings(db: Connection, tag: str, rules: Rules, most: int | None = None) -> Findings:
    """From where the tag's pipeline was last saved, for at most so many readings. What is in progress is ended."""
    saved = record.load_progress(db, tag).get(tag)
    times, values = scans.of_tag(db, tag, saved.scan if saved else 0, lookup.newest_id(db), scans.POLLED)
    pipeline = Pipeline.resume(saved.state, saved.times, saved.values) if saved else Pipeline(rules)
    pipeline.feed(times[:most], values[:most])
    pipeline.finish()
    return pipeline.collect()
