"""Puts the files of each profiler in time order, by what they hold and whatever their names."""

import math
from dataclasses import dataclass
from os.path import commonprefix
from pathlib import Path

from drivers import Hints
from monitor.campaign.recordings.sample import END_BYTES, Sample, first_bytes, head_of, last_bytes, tail_of
from monitor.pipeline.setups import maybe_change

# After a longer pause the instrument may have been moved, so the next file begins another deployment.
_LONGEST_PAUSE_NS = 86_400 * 10**9
# A cut can cost the ping on each side of it, so files this many pings apart still follow without a pause.
_PINGS_AT_A_CUT = 3.5


@dataclass
class _Piece:
    """A file, after the file with its configuration if that holds nothing else."""

    paths: list[str]
    head: Sample
    # For a file with no configuration: its head as read with each other file's, by the set-ups of that file.
    borrowed: dict[object, Sample]

    @property
    def first_ns(self) -> int | None:
        return next(
            (each.first_ns for each in (*self.borrowed.values(), self.head) if each.is_profiler), None
        )


@dataclass
class _Deployment:
    paths: list[str]
    # The head of the last file that had a configuration, or else of the first file.
    configured: Sample
    tail: Sample


def deployments(heads: dict[str, Sample], hints: Hints) -> list[list[str]]:
    """The files of each profiler's deployment, in order. Files that belong to none are not returned."""
    pieces = [_Piece([path], head, {}) for path, head in heads.items() if head.is_profiler or not head.series]
    _attach_configurations(pieces, hints)
    lenders = {each.head.setups: each.head for each in pieces if each.head.configuration and each.head.series}
    for piece in (each for each in pieces if not each.head.configuration):
        piece.borrowed = {
            setups: head_of(piece.paths, hints, lender.configuration)
            for setups, lender in lenders.items()
            if lender.format == piece.head.format
        }
    found: list[_Deployment] = []
    timed = [each for each in pieces if each.first_ns is not None]
    for piece in sorted(timed, key=lambda each: each.first_ns or 0):
        if deployment := _maybe_continued(found, piece):
            deployment.paths += piece.paths
            deployment.configured = piece.head if piece.head.configuration else deployment.configured
        elif piece.head.is_profiler:
            found.append(deployment := _Deployment(list(piece.paths), piece.head, piece.head))
        else:
            continue
        deployment.tail = tail_of(piece.paths[-1], hints, deployment.configured.configuration)
    for piece in (each for each in pieces if each.first_ns is None):
        _place_fragment(piece.paths[0], found, hints)
    return [each.paths for each in found]


def _attach_configurations(pieces: list[_Piece], hints: Hints) -> None:
    """Put a file that was cut before its first ping in front of the earliest file that it completes."""
    for start in [each for each in pieces if each.head.format and not each.head.series]:
        alike = [each for each in pieces if each.head.format == start.head.format and each is not start]
        is_small = Path(start.paths[0]).stat().st_size < END_BYTES
        if not is_small or any(each.head.configuration and each.head.series for each in alike):
            continue
        joined = [(head_of(start.paths + each.paths, hints), each) for each in alike]
        if fitting := [(head, each) for head, each in joined if head.configuration and head.is_profiler]:
            head, piece = min(fitting, key=lambda pair: pair[0].first_ns)
            piece.paths, piece.head = start.paths + piece.paths, head
            pieces.remove(start)


def _maybe_continued(found: list[_Deployment], piece: _Piece) -> _Deployment | None:
    """The deployment that ends closest before the piece. Names decide only between instruments that look alike."""
    ranked = sorted(
        (
            ((pause_ns, -len(commonprefix([each.paths[-1], piece.paths[0]]))), each)  # noqa: RUF071
            for each in found
            if (pause_ns := _pause_ns(each, piece)) < math.inf
        ),
        key=lambda pair: pair[0],
    )
    is_ambiguous = len(ranked) > 1 and ranked[0][0] == ranked[1][0]
    return ranked[0][1] if ranked and not is_ambiguous else None


def _pause_ns(deployment: _Deployment, piece: _Piece) -> float:
    """The pause between the two; 0 if there is none, and infinite if the piece cannot continue the deployment."""
    borrowed = piece.borrowed.get(deployment.configured.setups)
    tail, head = deployment.tail, borrowed or piece.head
    if not (tail.is_profiler and head.is_profiler and _is_same_instrument(tail, head)):
        return math.inf
    pairs = [(tail.series[name], head.series[name]) for name in tail.series.keys() & head.series.keys()]
    pause_ns = min((new.first_ns - old.last_ns for old, new in pairs), default=head.first_ns - tail.last_ns)
    step_ns = min((max(old.step_ns, new.step_ns) for old, new in pairs), default=0)
    # A file with no configuration of its own was not begun by a new start, however long the pause.
    if pause_ns <= 0 or (pause_ns > _LONGEST_PAUSE_NS and not borrowed):
        return math.inf
    return 0 if pause_ns <= _PINGS_AT_A_CUT * step_ns else pause_ns


def _is_same_instrument(tail: Sample, head: Sample) -> bool:
    """Whether the model, the serial number and the set-up of each series that both hold are the same."""
    old_ids, new_ids = ({(each.format, each.model, each.serial) for each in s.setups} for s in (tail, head))
    return bool(old_ids & new_ids) and all(
        any(
            not (maybe_change(old, new) and maybe_change(new, old))
            for old in tail.series[name].setups
            for new in head.series[name].setups
        )
        for name in tail.series.keys() & head.series.keys()
    )


def _place_fragment(path: str, found: list[_Deployment], hints: Hints) -> None:
    """Insert a file that is too short to hold a ping where it completes one, as the checksum then shows."""
    if Path(path).stat().st_size >= END_BYTES:
        return
    fragment = first_bytes(path)
    for deployment in found:
        paths, recalled = deployment.paths, deployment.configured.configuration
        # Try only beside the files with the nearest names, since each try decodes two files' ends.
        by_name = sorted(range(len(paths)), key=lambda at: -len(commonprefix([paths[at], path])))  # noqa: RUF071
        for at in dict.fromkeys([len(paths) - 1, *by_name[:10]]):
            before, after = last_bytes(paths[at]), b"".join(map(first_bytes, paths[at + 1 : at + 2]))
            without = Sample([before, after], hints, recalled)
            mended = Sample([before, fragment, after], hints, recalled)
            if mended.skipped_bytes < without.skipped_bytes:
                paths.insert(at + 1, path)
                return
