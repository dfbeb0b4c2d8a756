from ucli.cli import main

main()
