from rtpsim.cli import main

main()
