from ezsegway.cli import main

main()
