from lps_cli.cli.process import main

main()
