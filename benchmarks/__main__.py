"""Measure conicpersp, and print Markdown tables."""

import argparse
from pathlib import Path

from benchmarks import pages
from benchmarks.instances import File
from benchmarks.sections import SECTIONS, TAKE_FILES, TAKES_FOLDER
from benchmarks.solving import load_kernels
from benchmarks.tables import WRONG


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default, all")
    add("--limit", type=float, metavar="S", help="seconds for each solve, instead of the section's")
    add("--folder", type=Path, metavar="DIR", help=f"the .nl files for {TAKES_FOLDER}")
    target = parser.add_mutually_exclusive_group().add_argument
    target("--update", action="store_true", help="also rewrite the tables in docs/")
    target(
        "--file",
        type=Path,
        action="append",
        default=[],
        help=f"a CBF, MPS or LP file to use in {', '.join(TAKE_FILES)}; may be repeated",
    )
    given = parser.parse_args()
    known = TAKE_FILES if given.file else tuple(SECTIONS)
    given.sections = given.sections or [
        s for s in known if (s == TAKES_FOLDER) == bool(given.folder)
    ]
    if TAKES_FOLDER in given.sections and not (given.folder and given.folder.is_dir()):
        parser.error(f"{TAKES_FOLDER} needs --folder, with a folder of .nl files")
    for name in set(given.sections) - set(known):
        parser.error(f"{name!r} is not among the sections {', '.join(known)}")
    if given.limit is not None and not 0 < given.limit < float("inf"):
        parser.error("--limit must be a positive number of seconds")
    for path in given.file:
        try:
            File(path).build()
        except (OSError, ValueError) as error:
            parser.error(str(error))
    return given


def main() -> int:
    """The exit status is 1 if any answer of conicpersp fails its check."""
    given, machine, sound = parse(), pages.machine(), True
    settings = {"limit": given.limit} if given.limit else {}
    settings |= {"instances": [File(path.resolve()) for path in given.file]} if given.file else {}
    print(machine, flush=True)
    load_kernels()
    for section in given.sections:
        folder = {"folder": given.folder.resolve()} if section == TAKES_FOLDER else {}
        for table in SECTIONS[section](**settings, **folder):
            print(f"\n### {table.name}\n")
            text = ""
            for line in table.lines():
                print(line, flush=True)
                text += line + "\n"
            sound &= WRONG not in text
            if given.update:
                pages.update(table.name, f"{text}\n{machine}\n")
    return 0 if sound else 1


if __name__ == "__main__":
    raise SystemExit(main())
