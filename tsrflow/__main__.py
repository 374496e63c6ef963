from tsrflow.cli.main import main

main()
