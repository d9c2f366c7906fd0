"""From a site's data files to one clean row for each interval. `join.read_site_data` does it all:

1. `file_formats` gives the rows of cells in a CSV file or a workbook, within the `limits`.
2. `header` finds the site's columns among them.
3. `table` reads what lies below the header, with `time_cells` and `number_cells`.
4. `timeline` finds the period and the clock changes, and `units` checks the numbers' sizes.
5. `join` puts the tables' rows together.

Each step counts what it had to mend, under the names in `repairs`.
"""
