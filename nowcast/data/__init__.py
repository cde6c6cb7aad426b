"""Files to vintages, and a vintage to a panel."""
