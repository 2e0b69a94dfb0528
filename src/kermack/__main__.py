from kermack.cli import main

main()
