import sys

if not sys.flags.safe_path:
    sys.path.append(sys.path.pop(0))  # `python -m` puts the working folder first, where a random.py would hide Python's

from evoind.cli import main

main()
