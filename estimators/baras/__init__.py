"""The point-process filters of Baras, Levine and Lin (1979)."""
