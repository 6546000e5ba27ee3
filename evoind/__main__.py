from evoind.cli import main

main()
