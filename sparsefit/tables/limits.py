"""The largest designs that we build. Each is checked before the memory is taken."""

MAX_COLUMNS = 1_000_000
MAX_CELLS = 2_000_000_000
MAX_TERM_COLUMNS = 5_000


def check_size(rows: int, columns: int) -> None:
    """Refuse a model matrix that has too many columns or cells."""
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


def check_term_size(term: str, columns: int, unit: str = "columns") -> None:
    """Refuse a single term that has too many columns."""
    if columns > MAX_TERM_COLUMNS:
        raise ValueError(
            f"The term {term!r} has {columns:,} {unit}, and the limit is "
            f"{MAX_TERM_COLUMNS:,} columns for one term. Drop it, or merge levels or "
            "lower the degrees of freedom."
        )
