"""The analysis folder: schemas, atomic writes, provenance and staleness."""
