"""`python -m agent` is the `stationwatch` command."""

from agent._cli.main import main

main()
