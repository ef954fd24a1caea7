"""`userevents collect`, which the adapters run too."""

from contextlib import suppress
from functools import partial

from ..api.logs import Log
from ..checkpoint.directories import refuse_other_tenants
from ..checkpoint.files import checkpoint_path, open_checkpoint
from ..checkpoint.tenant import Tenant
from ..clock import Lifetime
from ..collector.identity import claim
from ..collector.poll import poll
from ..collector.polling import follow, keep_waits, poll_once
from ..errors import Stopped
from ..outputs import Output
from .destination import open_output
from .pipeline import Pipeline
from .places import directory_for
from .settings import Settings
from .take_back import TakeBack


def run(settings: Settings, lifetime: Lifetime, output: Output | None = None) -> int:
    guarded = TakeBack(output or open_output(settings, lifetime), lifetime, settings.take_back)
    pipeline = Pipeline(settings, lifetime, guarded)
    tenant = Tenant.of(pipeline.service.credentials, settings.tenant)
    directory = directory_for(settings, tenant)
    refuse_other_tenants(directory, tenant)
    refused = {log.name: False for log in settings.log}

    def collect_log(log: Log) -> None:
        source = pipeline.service.source(log)
        with open_checkpoint(checkpoint_path(directory, log.name)) as checkpoint:

            def deliver_new() -> None:
                pipeline.write(log, [])  # notices a reader that left while the tenant was quiet
                claim(checkpoint, directory, tenant, source)
                pipeline.pump(log, poll(source, checkpoint, settings.since))

            keep_waits(source, checkpoint)
            one_poll = partial(poll_once, deliver_new, source, checkpoint)
            try:
                with suppress(Stopped):
                    if settings.follow:
                        follow(one_poll, source, settings.interval, refused)
                    else:
                        one_poll()
            finally:
                guarded.settle(log, checkpoint)

    if not (code := pipeline.run(settings.log, collect_log)):
        pipeline.progress.finish()
    return code
