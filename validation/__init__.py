"""Rebuilds the tables and plots of docs/validation.md. Start with scripts/validate."""
