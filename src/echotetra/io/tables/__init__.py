"""The one table mechanism: any table format to columns that are asked for by meaning."""
