"""Text, tables, arrays and atomic writes. Plain values go in and out, never radio types."""
