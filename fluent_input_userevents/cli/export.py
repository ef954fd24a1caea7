"""`userevents export`"""

from ..api.logs import Log
from ..clock import Lifetime
from ..collector.export import export
from .pipeline import Pipeline
from .settings import Settings


def run(settings: Settings, lifetime: Lifetime) -> int:
    pipeline = Pipeline(settings, lifetime, end=settings.until.at(lifetime.clock.now()))

    def export_log(log: Log) -> None:
        pipeline.pump(log, export(pipeline.service.source(log), settings.since, settings.until))

    if not (code := pipeline.run(settings.log, export_log)):
        pipeline.progress.finish()
    return code
