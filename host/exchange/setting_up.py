"""Gives two boards the profiles and the settings of a job."""

from collections.abc import Sequence

from ...codegen.formats.errors import FadekeyError, InputError
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.secrecy import per_mille
from ...codegen.formats.table_format import Table
from ...device import errors
from ..link.channel import Refusal
from ..link.client import Client, Settings
from .job import Job
from .sources import Source


def install_profiles(clients: Sequence[Client], profiles: Sequence[Profile | None], job: Job) -> None:
    for client, profile in zip(clients, profiles, strict=True):
        if profile and client.status().profile_checksum != int.from_bytes(profile.id, "little"):
            client.write_file(profile.data, job.psk)


def _chains(clients: Sequence[Client], job: Job) -> bool:
    old = [client.name for client in clients if not client.identity.has_version_2]
    if old and (job.chain or job.secret):
        raise InputError(f"{old[0]} runs version 1 firmware, which cannot chain keys: flash a new image")
    if clients[0].identity.production and (job.secret or job.chain is False):
        raise InputError("production firmware chains its keys by itself, and takes no secret from its host")
    by_default = job.alice is not None or bool(job.secret) or clients[0].identity.production
    return not old and (by_default if job.chain is None else job.chain)


def set_up(clients: Sequence[Client], table: Table, source: Source, job: Job) -> Settings:
    measured_without_snr = not source.ideal and job.snr_db is None
    snr_db = table.usual_snr_db if job.snr_db is None else job.snr_db
    settings = Settings(
        incremental=job.mode == "incremental" or (job.mode is None and measured_without_snr),
        rung=table.rung_at(snr_db),
        ideal_source=source.ideal,
        use_profile=source.profiles[0] is not None,
        key_size=job.key_bits // 8,
        max_blocks=job.max_blocks,
        eve_per_mille=per_mille(job.eve_correlation),
        psk=b"" if clients[0].identity.production else job.psk,
        tagged=source.tagged,
        chained=_chains(clients, job),
        secret=job.secret,
    )
    install_profiles(clients, source.profiles, job)
    for is_bob, client in enumerate(clients):
        if is_bob and not client.identity.has_decoder:
            raise InputError(f"{client.name} has Alice-only firmware: name it first")
        try:
            client.set_up(bool(is_bob), settings)
        except Refusal as refusal:
            if refusal.code != errors.RUNG:
                raise
            raise FadekeyError(
                f"no key: at {snr_db:g} dB a block of {table.name} has too few key bits "
                f"({table.key_bits(settings.rung)}) to pay for its check and the eavesdropper; "
                "a longer table or incremental mode may net some"
            ) from refusal
    return settings
