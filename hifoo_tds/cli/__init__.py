"""The ``hifoo-tds`` command."""
