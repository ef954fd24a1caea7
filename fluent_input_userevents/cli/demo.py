"""`userevents demo`"""

import logging
import shlex
from contextlib import suppress

from ..clock import Lifetime
from ..errors import Stopped
from ..simulator.demo import demo_tenant
from ..times import parse_moment
from . import collect
from .program import show
from .settings import Settings

logger = logging.getLogger(__name__)


def run(settings: Settings, lifetime: Lifetime) -> int:
    with demo_tenant(lifetime.clock) as demo:
        logger.info("This tenant is simulated, on loopback. Its people and events are made up.")
        if settings.serve:
            show(str(demo.key_file))
            key = shlex.quote(str(demo.key_file))
            logger.info("Until Ctrl-C, try: userevents collect --follow --key-file %s", key)
            with suppress(Stopped):
                while True:
                    lifetime.sleep(1)
                    demo.add_events()
            return 0
        settings.key_file = str(demo.key_file)
        settings.checkpoint_dir = str(demo.key_file.parent)
        settings.client_id = settings.issuer = settings.url = None
        settings.ca_file = settings.tenant = None
        settings.concurrency, settings.since, settings.follow = 4, parse_moment("24h"), False
        return collect.run(settings, lifetime)
