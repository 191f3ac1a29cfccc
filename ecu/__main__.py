from ecu.cli import main

main()
