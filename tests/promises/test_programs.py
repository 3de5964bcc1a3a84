"""A program written against a release keeps working. The lists in `released` are never edited, only added."""

from pathlib import Path

import pytest

from tests.promises.offers import offers

LISTS = sorted(Path(__file__).with_name("released").glob("*.txt"))


def read(text):
    lines = (line.partition(" |") for line in text.splitlines())
    return {subject: words.split() for subject, _, words in lines}


def needed(words):
    """The parameters or keys that cannot be left out."""
    names = {word.rpartition(":")[2] for word in words if "=" not in word and not word.startswith("(")}
    return {name for name in names if f"{name}=" not in words}


def broken(released, offered):
    faults = []
    for subject, words in released.items():
        if subject not in offered:
            faults.append(f"{subject} is gone")
            continue
        now = offered[subject]
        takes_arguments = subject.startswith(("call ", "table "))
        # What had to be given by name may since have been given a default or a position.
        bare = [word.rpartition(":")[2].removesuffix("=") for word in now] if takes_arguments else []
        faults += [f"{subject} has lost {word}" for word in words if word not in (*now, *bare)]
        if takes_arguments:
            faults += [f"{subject} now needs {name}" for name in sorted(needed(now) - needed(words))]
    return faults


def test_all_that_a_release_offered_is_still_offered():
    assert LISTS
    offered = offers()
    for path in LISTS:
        assert broken(read(path.read_text("utf-8")), offered) == [], path.name


@pytest.mark.parametrize(
    ("now", "faults"),
    [
        ("call f | 0:a a= 1:b b= c c= d d=", []),
        ("call g | 0:a 1:b b= c", ["is gone"]),
        ("call f | 0:a b b= c", ["has lost 1:b"]),
        ("call f | 0:a 1:b c", ["has lost b=", "now needs b"]),
        ("call f | 0:a 1:b b= c d", ["now needs d"]),
    ],
)
def test_only_what_would_break_a_caller_counts(now, faults):
    assert broken(read("call f | 0:a 1:b b= c"), read(now)) == [f"call f {fault}" for fault in faults]
