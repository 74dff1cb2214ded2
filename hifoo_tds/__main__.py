"""``python -m hifoo_tds`` is the ``hifoo-tds`` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
