"""Terminal, page, workbook and plots. They read results and compute nothing."""
