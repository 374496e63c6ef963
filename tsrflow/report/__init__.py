"""Pictures, records and pages made from results."""
