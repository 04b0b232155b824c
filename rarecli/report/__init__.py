"""Result files, tables, plots and the HTML report."""
