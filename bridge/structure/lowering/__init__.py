"""From the formulas of a model to equations of plain arithmetic."""
