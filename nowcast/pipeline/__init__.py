"""The jobs, which join data, estimators, analysis and storage."""
