from spindlecast.cli import main

main()
