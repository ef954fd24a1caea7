"""Making sure that a new key is for the tenant whose events the ledger holds."""

from msgspec.structs import replace

from ..checkpoint.checkpoint import Checkpoint
from ..checkpoint.storage import other_tenant
from ..checkpoint.tenant import Tenant
from ..collector.identity import id_at_service
from ..errors import CheckpointError
from ..rsa.source import Source


def claim(checkpoint: Checkpoint, tenant: Tenant, source: Source) -> None:
    """Tie the checkpoint to this key, or refuse. It asks RSA only when the key or URL is new."""
    known, directory = checkpoint.state.tenant, checkpoint.path.parent
    if known is None or not checkpoint.state.progress.begun:
        # A checkpoint that has not begun knows an id only from an archive, which checked it.
        checkpoint.state.tenant = replace(
            tenant, aliases=sorted(tenant.names), id=known.id if known else ""
        )
        return
    same = tenant.is_same(known)
    if same is not False and known.id and not tenant.has_same_key(known):
        seen = id_at_service(source)
        if seen and seen != known.id:
            raise CheckpointError(
                f"The checkpoint in {directory} belongs to the tenant {known} with the id "
                f"{known.id}, but this key reads events of {tenant} with the id {seen}. "
                "Give each tenant its own --checkpoint-dir."
            )
        same = same or bool(seen)
    if not same:
        raise other_tenant(directory, known, tenant)
    checkpoint.state.tenant = tenant.succeeding(known)
