"""What `fadekey air` does."""

from pathlib import Path

from ...codegen.build.firmware import Firmware, build_firmware
from ...codegen.formats.errors import InputError
from ...codegen.formats.files import StrPath, check_writable, read_limited, write_file, write_folder
from ...codegen.formats.image_format import read_image
from ...codegen.formats.profile_format import Profile
from ...codegen.formats.table_format import Table
from ..captures.pairs.pairing import Pair, read_pair
from ..studies.figures import check_plot_path
from .label import RadioImage, read_label
from .outcome import AirResult, summarize
from .replayed import prepare_replay
from .rows import HEADER, capture_text, check_folder, shared_probes
from .run import Run
from .scene import Scene


def _read_captures(scene: Scene) -> Pair | None:
    columns = scene.alice_columns, scene.bob_columns, scene.context_columns
    return None if scene.alice is None else read_pair(scene.alice, scene.bob, *columns, scene.reading)


def _given_image(image: Firmware | StrPath, board: str | None) -> RadioImage:
    if isinstance(image, Firmware):
        found = read_label(image.image, "the image")
    else:
        found = read_label(read_image(image), str(image))
    if board not in (None, found.board):
        raise InputError(f"the image is for the {found.board}, not the {board}")
    return found


def _recorded(run: Run) -> dict[str, bytes]:
    """Of the first board's links. Captures say nothing of what a third radio would have read."""
    (alice, bob), links = run.journal.probes, run.journal.links_of(0)
    names = [name for name in shared_probes(alice, bob) if name[0] in links]
    files = {"alice.csv": capture_text(alice, names), "bob.csv": capture_text(bob, names)}
    if run.eve and not run.replay:
        overheard = run.eve.readings()
        files["eve.csv"] = capture_text({name: alice[name]._replace(dbm=overheard[name]) for name in names}, names)
    return files


def air(
    scene: Scene | None = None,
    *,
    board: str | None = None,
    image: Firmware | StrPath | None = None,
    table: Table | StrPath | None = None,
    profile: Profile | StrPath | None = None,
    psk: bytes = b"",
    record: StrPath | None = None,
    pcap: StrPath | None = None,
    plot: StrPath | None = None,
    progress: bool = False,
) -> AirResult:
    """Runs the radio image on emulated boards in a simulated room.

    Args:
        scene: The room and what happens in it; by default ten seconds at a Doppler shift of 10 Hz.
        board: What to build the image for; by default the micro:bit v1.
        image: A radio image or its file, in place of one built from `board`, `table`, `profile` and `psk`.
        table: The table to build in.
        profile: The profile to build in.
        psk: The pre-shared key to build in.
        record: A folder for alice.csv, bob.csv and eve.csv.
        pcap: A file for every packet.
        plot: A .png, .svg or .pdf file for the readings, the ledger and the keys over time.
        progress: Whether to show progress on standard error.

    Returns:
        The keys and their cost. A run that gives no key is a result too, with its `cause`.

    Raises:
        InputError: An argument or a file is wrong.
        FadekeyError: The firmware faulted, or misused a register.
    """
    scene = scene or Scene()
    for check, path in (check_writable, pcap), (check_plot_path, plot):
        if path is not None:
            check(path)
    if record is not None:  # only a simulated room leaves an eve.csv of this form, and it can be simulated again
        eve = Path(record, "eve.csv")
        simulated = eve.is_file() and read_limited(eve, 2**31, "a capture").startswith(HEADER.encode())
        check_folder(record, replacing=simulated and scene.alice is None)
    if image is not None and (psk or table or profile):
        raise InputError("an image has its table, profile and pre-shared key built in: give them to fadekey firmware")
    captures = _read_captures(scene)
    if image is None:
        image = build_firmware(
            board or "microbit-v1",
            table or "default",
            radio=True,
            psk=psk,
            eve_correlation=scene.eve_correlation,
            profile=profile,
        )
    radio_image, series = _given_image(image, board), None
    if captures:
        series, paying = prepare_replay(captures, radio_image.table, radio_image.profile)
        radio_image = radio_image.with_profile(paying)
    run = Run(radio_image, scene, any((record, pcap, plot)), series)
    run.play(progress)
    if record is not None:
        write_folder(record, _recorded(run))
    if pcap is not None and run.eve:
        write_file(pcap, run.eve.pcap())
    if plot is not None:
        from .plot import plot_run

        plot_run(run, plot)
    return summarize(run)
