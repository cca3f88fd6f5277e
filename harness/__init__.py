"""The command line, process launch, meters, studies and checks."""
