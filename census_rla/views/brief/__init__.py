"""The brief: one A4 sheet, in the reader's language."""
