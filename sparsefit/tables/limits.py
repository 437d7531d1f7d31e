"""The largest designs that we build. Each is checked before the memory is taken."""

MAX_COLUMNS = 1_000_000
MAX_CELLS = 2_000_000_000
MAX_TERM_COLUMNS = 5_000
# That of a term of factors, which stores an entry or a few for each row.
MAX_LEVELS = 50_000
# Up to this size, dense arithmetic is the faster even for sparse columns.
FEW_CELLS = 1 << 20


def is_large(rows: int, columns: int) -> bool:
    """Whether sparse columns of this size must stay sparse."""
    return rows * columns > FEW_CELLS


def check_size(rows: int, columns: int) -> None:
    """Refuse a model matrix with too many columns, or cells if each stores `rows`."""
    if columns > MAX_COLUMNS:
        count = f"{columns:,}" if columns <= MAX_COLUMNS**2 else "over a trillion"
        raise ValueError(
            f"The formula expands to {count} columns, and the limit is "
            f"{MAX_COLUMNS:,}. Use fewer variables or lower-order interactions."
        )
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"The design has {rows:,} rows and {columns:,} columns, which take "
            f"{8e-9 * rows * columns:,.0f} GB, and the limit is {MAX_CELLS:,} cells. "
            "Use fewer terms or a sample of the rows."
        )


def check_term_size(
    term: str, columns: int, unit: str = "columns", most: int = MAX_TERM_COLUMNS
) -> None:
    """Refuse a single term that has too many columns."""
    if columns > most:
        raise ValueError(
            f"The term {term!r} has {columns:,} {unit}, and the limit is "
            f"{most:,} columns for one term. Drop it, or merge levels or "
            "lower the degrees of freedom."
        )
