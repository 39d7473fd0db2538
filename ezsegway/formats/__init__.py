"""The files that ezsegway reads and writes."""
