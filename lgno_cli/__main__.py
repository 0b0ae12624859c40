from lgno_cli import main

main()
