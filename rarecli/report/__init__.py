"""The presentation of results: tables, plots and the HTML report."""
