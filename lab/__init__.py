"""What an experimenter handles: scenarios, runs, records, figures and studies."""
