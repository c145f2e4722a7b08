"""The `kswarm` command: argument parsing and printing, a file per command."""
