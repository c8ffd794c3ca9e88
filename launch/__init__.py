"""From a scenario to a record: the command line, supervision, records, figures and studies."""
