"""The command line. It reads the options, and turns results into messages and exit codes."""
