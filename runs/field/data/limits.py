"""How much data a replay takes. Each limit is far above a year of one-minute rows."""

from spillback.estimators.errors import InputError

MOST_FILE_BYTES = 300_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_TIMES_PACKED = 100
"""How far a workbook may be compressed. Real data shrink some ten times."""
MOST_ROW_CHARACTERS = 100_000
MOST_COLUMNS = 5000
MOST_ROWS_ABOVE_HEADER = 100
MOST_ROWS = 4_000_000
"""In all files together."""
MOST_INTERVALS = 2_000_000
"""With those that bridge short gaps."""
MOST_YEARS = 20


def over_limit(where: object, most: int, of_what: str, fix: str = "") -> InputError:
    fix = fix or "Replay the data in parts."
    return InputError(f"{where}: is over the limit of {most:,} {of_what}. {fix}")
