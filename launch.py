"""The `flexhive` command, run from a checkout."""

from flexhive.cli import main

if __name__ == "__main__":
    main()
