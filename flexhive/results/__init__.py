"""What a run leaves: the audit, the accounts, the run folder and the report."""
