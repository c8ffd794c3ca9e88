"""The live page: watch a run in a browser, and jam it by hand."""
